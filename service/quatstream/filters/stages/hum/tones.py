"""The model of the hum: the phase and the harmonics of each tone. It is updated once a block.

A line is one harmonic of one tone. Line j = t * HARMONICS + k is harmonic k + 1 of tone t.
"""

import math

from quatstream.filters.compiler.jit import kernel, noinline
from quatstream.filters.compiler.spans import Eights, Values, load4, load8, store
from quatstream.filters.compiler.stage import Part, scratch, state
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    broadcast8,
    count_less,
    fma,
    if_less,
    join,
    lane,
    lane_sum,
    minimum,
    pack,
)
from quatstream.filters.primitives.algebra import TINY
from quatstream.filters.stages.hum.amplitudes import MOST_FLUTTER, Amplitudes
from quatstream.filters.stages.hum.lock_in import BATCH, LockIn
from quatstream.filters.stages.hum.manoeuvres import ManoeuvreDetector
from quatstream.filters.stages.hum.oscillators import Oscillators
from quatstream.filters.stages.hum.phasors import (
    axis_sum,
    conjugate,
    cross,
    from_whole_turn,
    pair_sums,
    phasor,
    power,
    product,
    total_power,
    unwinding,
    unwound,
)

HARMONICS = 15
_ALIASED = (2, 3, 5, 7)
"""The harmonics that are followed above half the rate. Others are seldom strong, and might land on the signal."""
_STRONG = 3
"""The alias of a harmonic beyond this one gives way to any lower harmonic in the same place."""
_ALIAS_FLUTTER = 1e-4
"""An alias may change no faster than this, or than its fundamental does, lest it follow a rhythm that it lands on."""
_OVERLAP = 0.25
"""In radians a block. Lines that are nearer than this, to each other or to zero, cannot be told apart."""
_PULL_IN = 4
"""Blocks that a loop needs to find the frequency."""
_AMBIGUOUS = 0.6
"""A harmonic whose phase has more variance than this might be a whole turn off, and does not steer the loop."""


@kernel
def folded(frequency: Vector) -> Vector:
    """Where a frequency appears after sampling, from 0 to pi."""
    return math.tau * from_whole_turn(frequency * (1.0 / math.tau))


class Tones(Part, key="tones"):
    count: int
    adapt: bool
    sweeps: bool
    """Whether to watch for manoeuvres."""
    oscillators: Oscillators
    manoeuvres: ManoeuvreDetector
    lock_in: LockIn
    amplitudes: Amplitudes
    harmonics: Values = state(lambda self: self.count, signed=False, most=HARMONICS)
    """How many of a tone's lines are measured. None are if it is idle."""
    is_locked: Values = state(lambda self: self.count)
    """Whether its loop steers its oscillator."""
    locked_for: Values = state(lambda self: self.count, signed=False)
    """In blocks, with these harmonics."""
    removed: Eights = state(lambda self: self.count * HARMONICS)
    """The amplitudes that are subtracted."""
    measured: Eights = scratch(HARMONICS)
    is_measured: Values = scratch(HARMONICS)
    fundamentals: Values = scratch(2 * BATCH)
    """exp(-j phase) at each sample of a batch."""

    def strength(self, t: int) -> float:
        return total_power(self.amplitudes.means[t * HARMONICS])

    def age(self, t: int) -> float:
        return float(self.amplitudes.ages[t * HARMONICS])

    def synthesise(self, t: int, times: Values, hums: Eights, models: Eights) -> None:
        """Add the tone's lines at these times, as they are subtracted and as they are estimated.

        The harmonics of b come from Chebyshev's recurrence, b[k + 1] = 2 cos(phase) b[k] - b[k - 1].
        """
        for i in range(0, len(times), 4):
            store(self.fundamentals + 2 * i, unwinding(self.oscillators.phases(t, load4(times + i))))
        first, upcoming, means = t * HARMONICS, self.lock_in.upcoming, self.amplitudes.means
        count = int(self.harmonics[t])
        for i in range(len(times)):
            cosine, hum, model = self.fundamentals[2 * i], hums[i], models[i]
            lower, reference = phasor(1.0, 0.0), phasor(cosine, self.fundamentals[2 * i + 1])
            for k in range(HARMONICS):  # A constant range is unrolled.
                if k == count:
                    break
                upcoming[(first + k) * BATCH + i] = reference
                hum, model = (
                    fma(self.removed[first + k], reference, hum),
                    fma(means[first + k], reference, model),
                )
                lower, reference = reference, fma(reference, 2.0 * cosine, -lower)
            hums[i], models[i] = hum, model

    def latest_model(self) -> Vector:
        """The estimated lines at the latest known sample, summed in the order of `synthesise`."""
        model = broadcast8(0.0)
        for t in range(self.count):
            for j in range(t * HARMONICS, t * HARMONICS + int(self.harmonics[t])):
                model = fma(self.amplitudes.means[j], self.lock_in.references[j], model)
        return pair_sums(model)

    def frequency(self, t: int, k: int) -> float:
        return self.oscillators.frequency(t) * (k + 1)

    def phase_variance(self, t: int, k: int) -> float:
        return self.oscillators.phase_variance(t) * (k + 1) ** 2

    @noinline
    def follow(self, t: int, harmonics: int, is_locked: bool) -> None:
        """Measure this many lines of a tone. Those that are added or dropped start afresh."""
        old = int(self.harmonics[t])
        for k in range(min(old, harmonics), max(old, harmonics)):
            j, angle = t * HARMONICS + k, (k + 1) * self.oscillators.phase(t)
            self.amplitudes.clear(j)
            self.lock_in.clear(j)
            self.lock_in.references[j] = unwound(angle)
            self.removed[j] = broadcast8(0.0)
        self.harmonics[t], self.is_locked[t], self.locked_for[t] = harmonics, is_locked, 0.0

    def follow_harmonics(self, t: int) -> None:
        below_half_rate = math.pi / max(abs(self.oscillators.frequency(t)), math.pi / HARMONICS)
        self.follow(t, max(int(below_half_rate), _ALIASED[-1]), True)

    @noinline
    def is_near_line(self, frequency: float, distance: float, tones: int, harmonics: int, but: int) -> bool:
        """Whether a frequency is near one of the first lines of the first tones that are locked, other than `but`."""
        nearest = broadcast8(math.inf)
        for t in range(tones):
            count = min(self.harmonics[t], harmonics) if self.is_locked[t] else 0.0
            for first in (0, HARMONICS - 8):
                if first < count:
                    j, k = (
                        t * HARMONICS + first,
                        join(pack(0.0, 1.0, 2.0, 3.0), pack(4.0, 5.0, 6.0, 7.0)) + first,
                    )
                    apart = absolute(folded((k + 1.0) * self.oscillators.frequency(t)) - folded(frequency))
                    ages = if_less(
                        0.0, absolute(k + (t * HARMONICS - but)), load8(self.amplitudes.ages + j), 0.0
                    )
                    nearest = if_less(0.0, if_less(k, count, ages, 0.0), minimum(nearest, apart), nearest)
        return bool(count_less(nearest, distance))

    def is_alias(self, t: int, k: int) -> bool:
        return k > 0 and self.frequency(t, k) > math.pi

    def is_followed(self, t: int, k: int) -> bool:
        """Harmonics wait for the loop. Aliases start in turn, so that a lower line in the same place has its share."""
        if self.is_alias(t, k):
            return k + 1 in _ALIASED and bool(self.locked_for[t] >= _PULL_IN * k)
        return k == 0 or bool(self.locked_for[t] >= _PULL_IN)

    def is_distinct(self, t: int, k: int, hop: float) -> bool:
        """A line that is not keeps its amplitude, so a harmonic that sweeps across a fundamental is still removed."""
        frequency, distance = self.frequency(t, k), _OVERLAP / hop
        tones, rivals = self.count if k else t, k if k >= _STRONG and self.is_alias(t, k) else 1
        return folded(frequency) > distance and not self.is_near_line(frequency, distance, tones, rivals, -1)

    def overlaps(self, t: int, k: int, hop: float) -> bool:
        return self.is_near_line(
            self.frequency(t, k), _OVERLAP / hop, self.count, HARMONICS, t * HARMONICS + k
        )

    def shows_phase(self, t: int, k: int, hop: float) -> bool:
        return k == 0 or (
            self.phase_variance(t, k) < _AMBIGUOUS
            and folded(self.frequency(t, k)) < math.pi - _OVERLAP / hop
            and not self.overlaps(t, k, hop)
        )

    @noinline
    def update(self, t: int, hop: float, coverage: float) -> None:
        """End a block. `coverage` is the share of the lock-in's window that had samples, or 0 if too few had."""
        amplitudes, first = self.amplitudes, t * HARMONICS
        for k in range(int(self.harmonics[t])):
            is_whole = coverage > 0.0 and self.lock_in.is_whole(first + k)
            self.is_measured[k] = is_whole and self.is_followed(t, k) and self.is_distinct(t, k, hop)
            self.measured[k] = self.lock_in.close(first + k, amplitudes.means[first + k])
            if self.is_measured[k]:
                if k == 0 and self.sweeps and self.age(t) > _PULL_IN:
                    self.watch_sweep(t, hop)
                amplitudes.weigh(first + k, self.measured[k], self.phase_variance(t, k), coverage)
        if self.is_locked[t]:
            self.steer(t, hop)
            self.locked_for[t] += coverage > 0.0
        for k in range(int(self.harmonics[t])):
            if self.is_measured[k]:
                amplitudes.remember(first + k, self.measured[k])
            if self.is_measured[k] and self.adapt:
                amplitudes.learn(first + k, self.measured[k], self.most_flutter(t, k, hop))

    def most_flutter(self, t: int, k: int, hop: float) -> float:
        """Lines that overlap beat, and must be free to follow that."""
        if self.is_alias(t, k) and not self.overlaps(t, k, hop):
            return max(self.amplitudes.flutter.value(t * HARMONICS), _ALIAS_FLUTTER)
        return MOST_FLUTTER

    def watch_sweep(self, t: int, hop: float) -> None:
        j = t * HARMONICS
        expected = axis_sum(self.amplitudes.noises[j]) + self.strength(t) * self.phase_variance(t, 0)
        angle = self.manoeuvres.angle(t, self.amplitudes.means[j], self.measured[0], expected)
        if angle:
            self.oscillators.widen(t, angle, hop)

    def steer(self, t: int, hop: float) -> None:
        """Correct the oscillator by the phase errors of its lines, each weighted by its Fisher information."""
        amplitudes, error, information = self.amplitudes, 0.0, 0.0
        for k in range(int(self.harmonics[t])):
            if self.is_measured[k] and self.shows_phase(t, k, hop):
                j = t * HARMONICS + k
                mean, measured = amplitudes.means[j], self.measured[k]
                believed = mean * amplitudes.share(j) if k else mean
                weighted = believed / (amplitudes.block_noises[j] + amplitudes.variances[j])
                weight = 2.0 * (k + 1) ** 2 * lane_sum(weighted * mean)
                error += weight * self.phase_error(t, weighted, mean, measured) / (k + 1)
                information += weight
        if information > 1e-9:
            change = self.oscillators.correct(t, error / information, 1.0 / information, hop, self.adapt)
            self.turn(t, change, hop)

    def phase_error(self, t: int, weighted: Vector, mean: Vector, measured: Vector) -> float:
        """Once the phase is roughly known the detector is linear, as a stronger neighbour would capture an angle."""
        if self.sweeps or self.phase_variance(t, 0) > _AMBIGUOUS:
            return math.atan2(cross(weighted, measured), lane_sum(weighted * measured))
        return float(cross(weighted, measured) / (lane_sum(weighted * mean) + TINY))

    def turn(self, t: int, change: Vector, hop: float) -> None:
        """Refer what was measured to the corrected oscillator. The window's centre lies a block ago."""
        now, then = lane(change, 0), lane(change, 0) - hop * (lane(change, 1) - 0.5 * hop * lane(change, 2))
        turns = unwinding(pack(now, then, 0.0, 0.0))
        by_now, by_then = phasor(lane(turns, 0), lane(turns, 1)), phasor(lane(turns, 2), lane(turns, 3))
        line_now, line_then = by_now, by_then
        for k in range(int(self.harmonics[t])):
            self.lock_in.turn(t * HARMONICS + k, line_now)
            self.measured[k] = product(self.measured[k], line_then)
            line_now, line_then = product(line_now, by_now), product(line_then, by_then)

    def set_removed(self, t: int, is_removed: bool) -> None:
        """The expected value of each line. Harmonic k fades as exp(-k^2 variance / 2), as it must in a gap."""
        fade = ratio = math.exp(-0.5 * self.phase_variance(t, 0)) if is_removed else 0.0
        square = ratio * ratio
        for j in range(t * HARMONICS, t * HARMONICS + int(self.harmonics[t])):
            self.removed[j] = self.amplitudes.means[j] * self.amplitudes.share(j) * fade
            ratio *= square
            fade *= ratio

    def powers(self, t: int) -> tuple[float, float]:
        """The power of the tone's lines, and the expected power of the error in what is subtracted for them."""
        amplitudes, before, after = self.amplitudes, broadcast8(0.0), broadcast8(0.0)
        for k in range(int(self.harmonics[t])):
            j = t * HARMONICS + k
            mean = amplitudes.means[j]
            error = amplitudes.uncertainty(j) + power(mean) * self.phase_variance(t, k)
            before += power(mean)
            after += (error * amplitudes.share(j) if k else error) + power(mean - self.removed[j])
        return axis_sum(before), axis_sum(after)

    def reverse(self, t: int) -> None:
        self.oscillators.reverse(t)
        for j in range(t * HARMONICS, (t + 1) * HARMONICS):
            self.amplitudes.reverse(j)
            self.lock_in.clear(j)
            self.removed[j] = conjugate(self.removed[j])
