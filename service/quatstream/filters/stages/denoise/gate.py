"""An innovation gate for isolated spikes.

A sample is suspect if its normalised innovation squared (NIS), which `innovations.py` defines, is over `GATE_NIS`.
The next sample gives the verdict: back at the prediction, it was a spike; anywhere else, the signal has moved. A
live filter must decide before that. It replaces a suspect only while those of about its size have mostly been
spikes, and never two samples running.
"""

import math

import numpy as np

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Eights, flat
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import Vector, fma, squared_norm
from quatstream.filters.stages.denoise.innovations import GATE_NIS, WARM_UP, InnovationVariance
from quatstream.filters.stages.denoise.kinds import JUMP, ORDINARY, OUT_OF_RANGE, SUSPECT

_JUMP_NIS = 300.0
"""The NIS of a move to somewhere else, which restarts the filter."""
_QUIET_ROWS = 3
"""After a real change, this many ordinary samples must pass before another is suspect. Spikes are isolated."""
_RETURN_LEAST = 0.01
"""A sample is back if its NIS is under this fraction of the suspect's."""
_RETURN_MOST = 0.25
"""Or if it is within the gate, and under this fraction."""
_BIN_RATIO = 3.5
"""Suspects are binned by NIS, each bin reaching this many times further than the last."""
_VOTE_RATE = 0.2
"""How far a verdict moves its own bin. It moves one that is k bins away by 1 / (1 + k^2) of that."""
_PRIOR = 0.1
"""The prior vote for a spike, in the bins above `_FIRST_PRESUMED`."""
_FIRST_PRESUMED = 2
"""Smaller suspects are presumed real."""
_OUT_OF_RANGE = 1e12
"""A million times the largest value so far is beyond any sensor's range."""
_OUT_OF_RANGE_ROWS = 64
"""It must last this long to be believed."""


class InnovationGate(Part, key="gate"):
    rejects: bool
    """False for outliers="keep". Suspects are then only kept out of the model."""
    innovations: InnovationVariance
    bins: Eights = np.arange(8.0)

    votes: Eights = state(1)
    """For each bin, the recent mean of +1 for a spike and -1 for a real change."""
    suspect_nis: float = state(signed=False, key="suspect_size")
    """The NIS of the sample that awaits its verdict, or 0."""
    is_replacing: bool = state()
    """Whether the latest sample is to be replaced in the live output."""
    found_spike: bool = state()
    """Whether the latest sample showed the one before it to be a spike."""
    holdoff: int = state()
    out_of_range_rows: int = state(key="absurd_rows")

    def start(self, sample: Vector) -> None:
        self.innovations.start(sample)
        self.suspect_nis, self.holdoff = 0.0, 0

    def passes(self, sample: Vector, level: Vector) -> bool:
        """A quick test for the usual sample, of which `classify` would only update the variances."""
        is_alert = self.holdoff | self.out_of_range_rows | self.is_replacing | self.found_spike
        if is_alert or self.suspect_nis > 0.0 or not self.innovations.is_far_inside(sample - level):
            return False
        return bool(squared_norm(sample) < _OUT_OF_RANGE * self.innovations.peak)

    def classify(self, sample: Vector, level: Vector, gap_ratio: float, age: int) -> float:
        """The sample's kind. `gap_ratio` is the time since the last over the usual; `age` counts those in `level`."""
        self.is_replacing, self.found_spike = self.is_out_of_range(sample), False
        if self.is_replacing:
            return OUT_OF_RANGE
        kind, nis = ORDINARY, self.innovations.nis(sample - level, level)
        if nis > GATE_NIS or self.suspect_nis > 0.0:
            kind = self.resolve(nis, gap_ratio)
            if kind == SUSPECT:
                return kind
        else:
            self.holdoff -= self.holdoff > 0
        return max(kind, self.innovations.add(sample, sample - level, nis, age))

    def is_out_of_range(self, sample: Vector) -> bool:
        innovations = self.innovations
        if (
            squared_norm(sample) * (1.0 / _OUT_OF_RANGE) > innovations.peak > 0.0
            and self.rejects
            and innovations.count >= WARM_UP
        ):
            self.out_of_range_rows += 1
            return self.out_of_range_rows <= _OUT_OF_RANGE_ROWS
        self.out_of_range_rows = 0
        return False

    @noinline
    def resolve(self, raw_nis: float, gap_ratio: float) -> float:
        """For a sample that is outside the gate, or that follows a suspect."""
        # An error grows with a gap's length, or with its square where the signal accelerates.
        nis = raw_nis / max(gap_ratio, 1.0) ** 3
        suspect, self.suspect_nis = self.suspect_nis, 0.0
        if suspect > 0.0:
            self.found_spike = nis < min(max(GATE_NIS, _RETURN_LEAST * suspect), _RETURN_MOST * suspect)
            self.vote(self.bin_of(suspect), 1.0 if self.found_spike else -1.0)
        elif nis > GATE_NIS and self.holdoff == 0:
            place, self.suspect_nis = self.bin_of(nis), nis
            prior = _PRIOR if place >= _FIRST_PRESUMED else -_PRIOR
            self.is_replacing = self.rejects and flat(self.votes)[place] + prior > 0.0
            return SUSPECT
        if raw_nis > GATE_NIS or not self.found_spike:
            self.holdoff = _QUIET_ROWS
        return JUMP if raw_nis > _JUMP_NIS else ORDINARY

    def bin_of(self, nis: float) -> int:
        return int(min(max(math.log(nis / GATE_NIS) / math.log(_BIN_RATIO), 0.0), 7.0))

    def vote(self, place: int, verdict: float) -> None:
        distances = self.bins[0] - float(place)
        rates = _VOTE_RATE / fma(distances, distances, 1.0)
        self.votes[0] = fma(verdict - self.votes[0], rates, self.votes[0])
