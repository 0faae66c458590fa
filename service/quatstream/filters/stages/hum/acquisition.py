"""Decides which tones to follow and which to remove: those near given frequencies, or those that a search finds.

Harmonics go only with their fundamental. Alone, a line at a multiple of it is as likely to be the signal.
"""

import math
from abc import abstractmethod

from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import Part, state, virtual
from quatstream.filters.primitives.algebra import SILENCE
from quatstream.filters.stages.hum.periodogram import LONG, LOWEST_BIN, SHORT
from quatstream.filters.stages.hum.phasors import axis_sum, total_power
from quatstream.filters.stages.hum.search import LineSearch
from quatstream.filters.stages.hum.tones import HARMONICS, Tones, folded

_LOCK = 12.0
"""A loop locks when its fundamental's significance is this far above chance."""
_SETTLING = 6.0
"""Blocks until the noise is known well enough to judge that."""
_DOUBT = 2.0
"""A tone is in doubt below this ..."""
_LOST_PHASE = 1.0
"""... or while its phase has more than this variance."""
_PATIENCE = 48
"""The loop lets go after this many blocks of doubt."""

_RANGE = 0.025
"""How far a tone may be from its given frequency, as a share of it ..."""
_WIDEST_RANGE = 0.5
"""... and at most, in radians a block."""
_STEADY_JERK = 1e-10
"""The process noise that the loop of a given tone starts with."""
_STEADY_SWEEP = 1e-4
"""And the standard deviation of its sweep rate, in radians and blocks."""
_TAKEOVER = 2.0
"""Of 50 and 60 Hz, the other takes over once it has this many times the power."""

_SWEEPING_JERK = 1e-6
"""The process noise that the loop starts with for a line in the short window. One in the long window is steadier."""
_PROBATION = 40.0
"""Blocks for which a line that was found is followed before it is removed, or given up."""
_STEADY = 0.015
"""The most that its envelope may vary meanwhile, as variance over squared mean. A noisy rhythm's reaches 0.27."""
_WEAKEST = 0.04
"""A further line needs this share of the strongest one's power, and is dropped below half of that."""


class Acquisition(Part):
    tones: Tones
    doubts: Values = state(lambda self: self.tones.count, signed=False)
    """Blocks for which each tone has been in doubt."""

    @abstractmethod
    def review(self, period: float, hop: float) -> None:
        """After each block. `period` is a step in seconds, or 0 if that is not known yet."""

    @abstractmethod
    def is_removed(self, t: int) -> bool: ...

    @virtual
    def hear(self, changes: Samples) -> None:
        """Take in the output's change at each step."""

    @virtual
    def sets_pace(self, t: int) -> bool:
        """Whether a block must last a cycle of this tone."""
        return True

    def detect(self, t: int) -> bool:
        """Whether a tone is there, with hysteresis. Call it once a block."""
        tones, age = self.tones, self.tones.age(t)
        significance, chance = axis_sum(tones.amplitudes.significance(t * HARMONICS)), tones.amplitudes.axes
        is_doubtful = significance < chance + _DOUBT or tones.phase_variance(t, 0) > _LOST_PHASE
        self.doubts[t] = self.doubts[t] + 1.0 if is_doubtful and tones.is_locked[t] else 0.0
        if tones.is_locked[t]:
            return bool(self.doubts[t] < _PATIENCE)
        return age >= _SETTLING and significance > (chance + _LOCK) * (1.0 + _SETTLING / age)


class GivenTones(Acquisition, key="given_tones"):
    """An oscillator waits at each frequency, and its loop locks when the fundamental is there."""

    hertz: Values
    either: bool
    """Whether there are two, and only the stronger is removed."""

    def review(self, period: float, hop: float) -> None:
        tones = self.tones
        for t in range(tones.count if period > 0.0 else 0):
            nominal = math.tau * self.hertz[t] * period
            reach, is_outdone = min(_RANGE * nominal, _WIDEST_RANGE / hop), self.is_outdone(t)
            is_there = self.detect(t) and not is_outdone
            if is_there and tones.is_locked[t] and abs(tones.frequency(t, 0) - nominal) < reach:
                continue
            # A tone that shows in a narrow filter at the nominal frequency cannot be far from that.
            deviation = min(reach / 3, 2.0 * tones.amplitudes.gain(t * HARMONICS) / hop)
            tones.oscillators.start(t, nominal, deviation, _STEADY_SWEEP / hop**2, _STEADY_JERK)
            if is_there and not tones.is_locked[t]:
                tones.follow_harmonics(t)
            elif is_outdone and tones.is_near_line(nominal, reach, tones.count, HARMONICS, t * HARMONICS):
                tones.follow(t, 0, False)  # What is there is an alias of the other.
            else:
                tones.follow(t, 1, False)

    def is_outdone(self, t: int) -> bool:
        tones = self.tones
        if not self.either or not tones.is_locked[1 - t]:
            return False
        return tones.strength(t) < tones.strength(1 - t) * (1.0 if tones.is_locked[t] else _TAKEOVER)

    def is_removed(self, t: int) -> bool:
        return bool(self.tones.is_locked[t])


class FoundTones(Acquisition, key="found_tones"):
    """A line in the output's spectrum is followed for a while, and then removed if its envelope was steady."""

    search: LineSearch
    is_confirmed: Values = state(lambda self: self.tones.count)
    envelope: float = state(signed=False)
    envelope_square: float = state(signed=False)
    """The means for the line that is on probation. There is one at a time."""

    def hear(self, changes: Samples) -> None:
        for i in range(len(changes)):
            self.search.add(changes[i])

    def review(self, period: float, hop: float) -> None:
        tones = self.tones
        for t in range(tones.count):
            if not tones.is_locked[t]:
                continue
            if not self.detect(t) or self.is_lost(t, hop):
                self.drop(t)
            elif not self.is_confirmed[t]:
                self.examine(t)
        if self.search.is_due():
            if self.search.count >= LONG:
                self.adopt(LONG)
            self.adopt(SHORT)

    def adopt(self, length: int) -> None:
        """Follow the strongest line in a window, if an oscillator is idle and no other line is on probation."""
        tones, idle = self.tones, -1
        for t in range(tones.count):
            if not tones.is_locked[t]:
                idle = t if idle < 0 else idle
            elif not self.is_confirmed[t]:
                return
        frequency, strength = self.search.strongest(length) if idle >= 0 else (0.0, 0.0)
        width = math.tau / length
        is_followed = tones.is_near_line(frequency, 2.0 * width, tones.count, HARMONICS, -1)
        if strength > _WEAKEST * self.strongest() and not is_followed:
            jerk = _SWEEPING_JERK * (SHORT / length) ** 6
            tones.oscillators.start(idle, frequency, width, 2.0 * width / length, jerk)
            tones.follow(idle, 1, True)

    def examine(self, t: int) -> None:
        tones = self.tones
        square = total_power(tones.amplitudes.recent[t * HARMONICS])
        count = tones.age(t) - _SETTLING
        rate = 1.0 if count <= 1.0 else 0.0 if tones.amplitudes.has_jumped[t * HARMONICS] else 1.0 / count
        self.envelope += rate * (math.sqrt(square) - self.envelope)
        self.envelope_square += rate * (square - self.envelope_square)
        if tones.age(t) < _PROBATION:
            return
        if self.envelope_square < (1.0 + _STEADY) * self.envelope**2 - SILENCE and not self.doubts[t]:
            self.is_confirmed[t] = 1.0
            tones.follow_harmonics(t)
        else:
            self.drop(t)

    def drop(self, t: int) -> None:
        self.tones.follow(t, 0, False)
        self.is_confirmed[t] = self.doubts[t] = 0.0

    def strongest(self) -> float:
        strongest = 0.0
        for t in range(self.tones.count):
            strongest = max(strongest, self.tones.strength(t))
        return strongest

    def is_lost(self, t: int, hop: float) -> bool:
        """It has faded or slipped, is too slow or too weak, has met another tone, or is a harmonic of its own alias."""
        tones = self.tones
        for k in range(1, int(tones.harmonics[t])):
            if tones.is_alias(t, k) and total_power(tones.removed[t * HARMONICS + k]) > 2.0 * tones.strength(
                t
            ):
                return True
        return (
            self.doubts[t] > _SETTLING
            or folded(tones.frequency(t, 0)) < 0.5 * math.tau * LOWEST_BIN / LONG
            or (tones.age(t) >= _SETTLING and tones.strength(t) < 0.5 * _WEAKEST * self.strongest())
            or not tones.is_distinct(t, 0, hop)
        )

    def is_removed(self, t: int) -> bool:
        return bool(self.is_confirmed[t])

    def sets_pace(self, t: int) -> bool:
        """A line on probation must not change the blocks of a tone that is being removed."""
        confirmed = 0.0
        for other in range(self.tones.count):
            confirmed += self.is_confirmed[other]
        return bool(self.is_confirmed[t] or not confirmed)
