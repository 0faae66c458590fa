"""Outlier rejection, before the predictor. It sorts the rows into the kinds of `kinds.py`.

`SmootherBank` predicts each sample's level, `InnovationGate` tests the sample against that, and the bank is updated
with those that pass. `SampleHoldDetector` first sets aside readings that were only sent again.
"""

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import column, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import Vector, cold_path
from quatstream.filters.stages.denoise.alignment import Aligner
from quatstream.filters.stages.denoise.gate import InnovationGate
from quatstream.filters.stages.denoise.kinds import (
    FRESH_START,
    JUMP,
    MISSING,
    ORDINARY,
    REPEATED,
    SETTLED,
    SUSPECT,
)
from quatstream.filters.stages.denoise.sample_hold import SampleHoldDetector
from quatstream.filters.stages.denoise.smoothers import SmootherBank
from quatstream.filters.stages.forecast import FORGET, KNOWN, RESTART
from quatstream.protocol.rows import JUMP as JUMPED
from quatstream.protocol.rows import OUTLIER

_EXTRA_GAP = 4.0
"""Rows beyond the usual gap for which the trends are followed."""
_GAP_RATE = 0.05
"""At which the usual gap is averaged."""
_LONGEST_USUAL_GAP = 32
"""Rows. A longer gap counts as this in that mean."""


class RowClassifier(Stage):
    """What the stages after the predictor are told of each row."""

    given: Samples
    known: Values

    samples: Samples = column()
    kinds: Values = column()
    flags: Values = column()
    """As a live filter reports them."""
    spikes_back: Values = column()
    """If this row showed an earlier sample to be a spike, how many rows earlier that was."""


class PassThrough(RowClassifier, key="unscreened"):
    """For a numeric step and for images, where every known row is taken as it is."""

    started: bool = state()

    def run(self, tile: Tile) -> None:
        for i in range(tile.count):
            self.samples[i] = self.given[i]
            self.kinds[i] = self.flags[i] = self.spikes_back[i] = 0.0
            if self.known[i]:
                self.kinds[i] = ORDINARY if self.started else FRESH_START
                self.started = True


class OutlierRejection(RowClassifier, key="screen"):
    specialised = True

    aligner: Aligner
    sample_hold: SampleHoldDetector
    gate: InnovationGate
    smoothers: SmootherBank

    predictor_known: Values = column()
    """As the predictor takes `known`."""
    levels: Samples = column(past=1)
    """Where the sample after each is expected."""
    rates: Samples = column(past=1)

    gap: int = state()
    """Rows since the last accepted sample."""
    usual_gap: float = state(signed=False)
    waited: int = state()
    """Rows since the last suspect, or else since the stream began."""

    def run(self, tile: Tile) -> None:
        gate, smoothers = self.gate, self.smoothers
        for i in range(tile.count):
            sample, kind = self.given[i], MISSING
            self.flags[i] = self.spikes_back[i] = 0.0
            self.waited += smoothers.count > 0
            if self.known[i] > 0.0:
                is_repeat = self.sample_hold.is_repeat(sample, gate.innovations.quantum)
                kind = REPEATED if is_repeat else FRESH_START
                if smoothers.count:
                    sample = self.aligner.aligned(sample, smoothers.level)
                if smoothers.count and not is_repeat:
                    kind = self.classify(sample)
                if kind != ORDINARY or gate.found_spike:
                    cold_path()
                    self.report(i, kind)
            self.predictor_known[i] = self.update(sample, kind)
            self.samples[i], self.kinds[i] = sample, kind
            self.levels[i], self.rates[i] = smoothers.level, smoothers.rate

    def classify(self, sample: Vector) -> float:
        gate, level, age = self.gate, self.smoothers.level, self.smoothers.count
        if gate.passes(sample, level):
            return gate.innovations.add(sample, sample - level, 0.0, age)
        cold_path()
        gap_ratio = (self.gap - (gate.suspect_nis > 0.0) + 1.0) / (self.usual_gap + 1.0)
        return gate.classify(sample, level, gap_ratio, age)

    def report(self, i: int, kind: float) -> None:
        if self.smoothers.count and kind != REPEATED:
            if (self.gate.found_spike or kind == FRESH_START) and self.is_rejected():
                self.spikes_back[i] = self.waited
            self.waited *= kind != SUSPECT
        self.flags[i] = OUTLIER if self.gate.is_replacing else JUMPED if kind == JUMP else 0

    def is_rejected(self) -> bool:
        """Whether the sample `waited` rows ago is a spike. One that a long gap follows may have lasted that long."""
        if not self.gate.rejects or self.waited > 2.0 * self.usual_gap + _EXTRA_GAP:
            return False
        return self.gate.found_spike or self.gate.innovations.had_false_start()

    def update(self, sample: Vector, kind: float) -> float:
        """Returns what the predictor is to make of the row."""
        each_row = 1.0
        if kind != ORDINARY or self.gap or self.usual_gap > 1e-3:
            cold_path()
            longest_gap = self.usual_gap + _EXTRA_GAP
            if kind < ORDINARY:
                self.gap += 1
                if self.gap <= longest_gap:
                    self.smoothers.extrapolate()
                return 0.0
            gap, self.gap = self.gap, 0
            if kind >= JUMP:
                self.restart(sample, kind)
                return FORGET if kind == FRESH_START else RESTART
            each_row = 1.0 / (min(gap, longest_gap) + 1.0)
            self.usual_gap += _GAP_RATE * (min(gap, _LONGEST_USUAL_GAP) - self.usual_gap)
        self.smoothers.update(sample, each_row)
        return KNOWN

    @noinline
    def restart(self, sample: Vector, kind: float) -> None:
        if kind >= SETTLED:
            self.gate.start(sample)
            self.smoothers.forget()
        self.smoothers.start(sample)

    def nanoseconds(self) -> float:
        return 50.0
