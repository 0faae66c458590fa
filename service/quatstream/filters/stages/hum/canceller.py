"""An adaptive sinusoidal interference canceller: it synthesises the hum from a model, and subtracts it.

    hum[n] = sum over tones and harmonics k of Re(a_k exp(j k phase[n]))

It is the adaptive notch filter with a sine and a cosine for a reference, with Kalman gains in place of a fixed step.
The model is updated between blocks of about one cycle, so no sample affects its own correction.
"""

import math
from typing import Any

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Eights, Samples, Values
from quatstream.filters.compiler.stage import column, scratch, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import Vector, broadcast8
from quatstream.filters.stages.hum.acquisition import Acquisition
from quatstream.filters.stages.hum.lock_in import BATCH
from quatstream.filters.stages.hum.phasors import pair_sums, paired
from quatstream.filters.stages.hum.time_base import TimeBase
from quatstream.filters.stages.hum.tones import HARMONICS, folded
from quatstream.filters.stages.scoring.score import gain_db
from quatstream.filters.validation import LONGEST_CYCLE

_SHORTEST_HOP = 8
"""Items in a block, where a cycle has fewer."""
_LEAST_COVERAGE = 0.2
"""A window with a smaller share of its samples is not used."""
_METRIC_MEMORY = 64
"""Blocks over which the metrics are averaged."""
_MARGIN = 2.0
"""The error is counted this many times, since a Kalman filter knows nothing of what its model leaves out."""


class HumCanceller(Stage, key="hum"):
    samples: Samples
    known: Values
    rows: Values = None
    omitted: Values = None
    """These two are the clock's, if there is one."""
    time_base: TimeBase
    acquisition: Acquisition
    cleaned: Samples = column()
    """A missing sample holds the one before."""
    estimates: Samples = column()
    """The cleaned sample before, plus this one's hum."""
    latest: Vector = state()
    latest_cleaned: Vector = state()
    has_latest: bool = state()
    hop: int = state()
    position: int = state()
    """Items in a block, and so far in this one."""
    steps: float = state(signed=False)
    lead: float = state(signed=False)
    """The time that those took: what the oscillators have covered, and the rest."""
    heard: int = state()
    heard_before: int = state()
    """Known samples in this block, and in the one before."""
    reverses: bool = state()
    """Whether time runs the other way from the next row on."""
    frequency: float = state(signed=False)
    """Of the strongest tone that is removed, in radians a step; or 0."""
    before: float = state(signed=False)
    after: float = state(signed=False)
    """The mean power around the lines of such tones, in the input and in the output."""

    # For each sample of a batch.
    times: Values = scratch(BATCH)
    hums: Eights = scratch(BATCH)
    models: Eights = scratch(BATCH)
    unexplained: Eights = scratch(BATCH)
    rises: Values = scratch(BATCH)
    changes: Samples = scratch(BATCH)

    @property
    def is_timed(self) -> bool:
        return self.rows is not None

    def run(self, tile: Tile) -> None:
        """Samples are taken in batches, within which the model stands and none is missing."""
        tones, start = self.acquisition.tones, 0
        while start < tile.count:
            self.begin_batch(start)
            most = min(self.time_base.steady_items(), BATCH) if self.is_timed else BATCH
            count = self.extend_batch(start, min(tile.count - start, self.hop - self.position, most))
            for i in range(count):
                self.hums[i] = self.models[i] = broadcast8(0.0)
            for t in range(tones.count):
                if tones.harmonics[t]:
                    tones.synthesise(t, self.times[0:count], self.hums, self.models)
            if self.known[start]:
                self.measure(start, count)
            self.subtract(start, count)
            self.position, start = self.position + count, start + count

    def begin_batch(self, i: int) -> None:
        """Only a batch's first item can end a block, follow a gap, or reverse the time."""
        steps = self.time_base.steps(i, self.frequency > 0.0)
        if self.position >= self.hop:
            self.end_block()
        if self.is_timed and self.omitted[i] > 0.0:
            self.advance(steps + self.omitted[i] * self.time_base.even_step)
            self.heard = self.heard_before = 0
            self.end_block()
        else:
            self.lead += steps
        if self.reverses and (not self.is_timed or self.rows[i] >= 0.0):
            self.reverse()

    def extend_batch(self, start: int, most: int) -> int:
        """Note the time of each item, from the oscillators' own. Returns the batch's length."""
        count, self.times[0] = 1, self.lead
        while count < most and self.known[start] > 0.0 and self.known[start + count] > 0.0:
            if self.reverses or (self.is_timed and self.omitted[start + count] > 0.0):
                break
            self.lead += self.time_base.steps(start + count, self.frequency > 0.0)
            self.times[count], count = self.lead, count + 1
        return count

    @noinline
    def advance(self, gap: float) -> None:
        """Bring the oscillators up to the latest item, and then across a gap of this many steps."""
        oscillators = self.acquisition.tones.oscillators
        for t in range(oscillators.count):
            oscillators.advance(t, self.lead, False)
            if gap:
                oscillators.advance(t, gap, True)
        self.steps, self.lead = self.steps + self.lead + gap, 0.0

    def measure(self, start: int, count: int) -> None:
        """Give the lock-in the part of each change from sample to sample that the model does not explain."""
        tones, first = self.acquisition.tones, 0 if self.has_latest and self.heard + self.heard_before else 1
        latest, latest_model = self.latest, tones.latest_model()
        for i in range(count):
            sample, model = self.samples[start + i], pair_sums(self.models[i])
            change, latest_model = model - latest_model, model
            unexplained, latest = sample - latest - change, sample
            self.unexplained[i] = paired(unexplained)
            self.rises[i] = (self.position + i + 0.5) * (1.0 / self.hop)
            if self.is_timed and i >= first:
                self.time_base.vote(start + i, unexplained, change)
        self.latest, self.heard = latest, self.heard + count
        for t in range(tones.count):
            for j in range(t * HARMONICS, t * HARMONICS + int(tones.harmonics[t])):
                tones.lock_in.add(j, self.unexplained[0:count], self.rises, first)

    def subtract(self, start: int, count: int) -> None:
        previous, is_known = self.latest_cleaned, self.known[start] > 0.0
        if is_known and not self.has_latest:
            previous, self.has_latest = self.samples[start] - pair_sums(self.hums[0]), True
        for i in range(count):
            hum = pair_sums(self.hums[i])
            cleaned = self.samples[start + i] - hum if is_known else previous
            self.cleaned[start + i], self.estimates[start + i] = cleaned, previous + hum
            self.changes[i], previous = cleaned - previous, cleaned
        self.latest_cleaned = previous
        if self.acquisition.tones.adapt:
            self.acquisition.hear(self.changes[0:count])

    @noinline
    def end_block(self) -> None:
        tones, hop = self.acquisition.tones, float(max(self.hop, _SHORTEST_HOP))
        coverage = min((self.heard + self.heard_before) / (2.0 * hop), 1.0)
        if min(self.heard, self.heard_before) < _LEAST_COVERAGE * hop:
            coverage = 0.0
        self.advance(0.0)
        self.tally(coverage > 0.0)
        for t in range(tones.count):
            if tones.is_locked[t]:
                tones.oscillators.predict(t, self.steps, hop)
            tones.update(t, hop, coverage)
        if tones.adapt and (coverage > 0.0 or not self.hop):
            self.acquisition.review(self.time_base.period, hop)
        lowest = math.pi
        for t in range(tones.count):
            tones.set_removed(t, self.acquisition.is_removed(t))
            frequency = folded(tones.oscillators.frequency(t))
            if tones.harmonics[t] and self.acquisition.sets_pace(t) and frequency * LONGEST_CYCLE > math.tau:
                lowest = min(lowest, frequency)
        if abs(math.tau / lowest - self.hop) > 0.75 or not self.hop:
            self.hop = max(int(math.tau / lowest + 0.5), _SHORTEST_HOP)
        self.position, self.steps, self.heard, self.heard_before = 0, 0.0, 0, self.heard

    def tally(self, is_measured: bool) -> None:
        tones = self.acquisition.tones
        before = after = strongest = self.frequency = 0.0
        for t in range(tones.count):
            if self.acquisition.is_removed(t):
                powers = tones.powers(t)
                before, after = before + powers[0], after + _MARGIN * powers[1]
                if tones.strength(t) > strongest:
                    strongest, self.frequency = tones.strength(t), abs(tones.oscillators.frequency(t))
        if not self.frequency:
            self.before = self.after = 0.0
        elif is_measured:
            self.before += (before - self.before) / _METRIC_MEMORY
            self.after += (after - self.after) / _METRIC_MEMORY

    @noinline
    def reverse(self) -> None:
        self.advance(0.0)
        for t in range(self.acquisition.tones.count):
            self.acquisition.tones.reverse(t)
        self.reverses = self.has_latest = False
        self.heard = self.heard_before = 0

    def nanoseconds(self) -> float:
        return 100.0 * self.acquisition.tones.count

    def metrics(self) -> dict[str, Any]:
        is_found = self.frequency > 0 and self.time_base.period > 0
        return {
            "hum_hz": self.frequency / (math.tau * self.time_base.period) if is_found else None,
            "hum_removed_db": gain_db(self.after, self.before),
        }
