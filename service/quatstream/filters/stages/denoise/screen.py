"""Before the predictor: decide which rows are news of the signal, and follow its level through those."""

from quatstream.filters.kernels.compiler import apart
from quatstream.filters.kernels.spans import Samples, Values
from quatstream.filters.kernels.stage import column, state
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import Vector
from quatstream.filters.stages.denoise.alignment import Aligner
from quatstream.filters.stages.denoise.gate import Gate
from quatstream.filters.stages.denoise.kinds import AFRESH, JUMP, MISSING, ORDINARY, REPEATED, SETTLED
from quatstream.filters.stages.denoise.repeats import Repeats
from quatstream.filters.stages.denoise.smoothers import Smoothers
from quatstream.filters.stages.denoise.spread import SURPRISE
from quatstream.filters.stages.denoise.wild import IN_CHARGE, WildTracker
from quatstream.filters.stages.forecast import FORGET, KNOWN, RESTART

_ALERT = 4.0
"""The size of an error, on each axis, at which the smoothers are ranked at once."""
_COAST = 4.0
"""Rows beyond the usual gap for which the trends are followed."""
_GAP_RATE, _LONGEST_USUAL_GAP = 0.05, 32


class Screened(Stage):
    """What the stages after the predictor are told of each row."""

    given: Samples
    known: Values

    samples: Samples = column()
    kinds: Values = column()
    outliers: Values = column()
    """How many rows this one showed to be outliers."""
    wild_shares: Values = column()
    tamed: Samples = column()
    """The sample, pulled towards the wild tracker while that is in charge."""


class Unscreened(Screened):
    """For a numeric step and for images, where every known row is taken as it is."""

    started: bool = state()

    def run(self, tile: Tile) -> None:
        for i in range(tile.count):
            self.samples[i] = self.tamed[i] = self.given[i]
            self.kinds[i] = self.outliers[i] = self.wild_shares[i] = 0.0
            if self.known[i]:
                self.kinds[i] = ORDINARY if self.started else AFRESH
                self.started = True


class Screen(Screened):
    specialised = True

    width: int
    aligner: Aligner
    repeats: Repeats
    gate: Gate
    smoothers: Smoothers
    wild: WildTracker

    lessons: Values = column()
    """As the predictor takes `known`."""
    levels: Samples = column(past=1)
    """Where the sample after each is expected."""
    rates: Samples = column(past=1)
    wild_outputs: Samples = column()
    wild_scales: Values = column()

    gap: int = state()
    """Rows since the last accepted sample."""
    usual_gap: float = state(signed=False)

    def run(self, tile: Tile) -> None:
        gate, smoothers, wild = self.gate, self.smoothers, self.wild
        for i in range(tile.count):
            sample = tamed = self.given[i]
            kind, gate.outliers = MISSING, 0
            if self.known[i]:
                kind = REPEATED if self.repeats.is_repeat(sample, gate.spread.quantum) else AFRESH
                if smoothers.count:
                    near = wild.level if wild.share > IN_CHARGE else smoothers.level
                    sample = tamed = self.aligner.aligned(sample, near)
                if smoothers.count and kind != REPEATED:
                    kind = self.judge(sample)
                    tamed = self.tame(sample, kind)
            self.lessons[i] = self.follow(sample, kind)
            self.samples[i], self.kinds[i], self.outliers[i] = sample, kind, gate.outliers
            self.levels[i], self.rates[i] = smoothers.level, smoothers.rate
            self.tamed[i], self.wild_outputs[i] = tamed, wild.output
            self.wild_shares[i], self.wild_scales[i] = wild.share, wild.scale

    def judge(self, sample: Vector) -> float:
        stretch = (self.gap - self.gate.withheld + 1.0) / (self.usual_gap + 1.0)
        return self.gate.judge(sample, self.smoothers.level, stretch, self.smoothers.count)

    def tame(self, sample: Vector, kind: float) -> Vector:
        if not self.gate.withholds:
            return sample
        calm = kind == ORDINARY and self.gate.size <= SURPRISE
        return self.wild.follow(sample, self.smoothers.level, calm, self.gate.spread.quantum)

    def follow(self, sample: Vector, kind: float) -> float:
        """Returns what the predictor is to make of the row."""
        coasted = self.usual_gap + _COAST
        if kind < ORDINARY:
            self.gap += 1
            if self.gap <= coasted:
                self.smoothers.coast()
            return 0.0
        gap, self.gap = self.gap, 0
        if kind >= JUMP:
            self.restart(sample, kind)
            return FORGET if kind == AFRESH else RESTART
        self.smoothers.follow(
            sample,
            min(gap, coasted) + 1.0,
            self.gate.size > _ALERT * self.width,
            self.gate.spread.known_squares(),
        )
        if gap or self.usual_gap > 1e-3:
            self.usual_gap += _GAP_RATE * (min(gap, _LONGEST_USUAL_GAP) - self.usual_gap)
        return KNOWN

    @apart
    def restart(self, sample: Vector, kind: float) -> None:
        if kind >= SETTLED:
            self.gate.start(sample)
            self.wild.forget()
            self.smoothers.forget()
        self.smoothers.start(sample)

    def nanoseconds(self) -> float:
        return 50.0
