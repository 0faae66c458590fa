"""`lookahead`: estimate a sample from both sides of it.

The candidates are smoothing splines from limp to stiff, and the causal output, which knows the signal's own
rhythms. Stein's unbiased estimate of a candidate's squared error needs no clean signal. In noise variances it is

    risk = (sample - candidate)^2 / noise variance + 2 * (the sample's share in the candidate) - 1

Each axis of each sample mixes the candidates by their risks at the samples around it.
"""

from quatstream.filters.kernels.algebra import TINY, first_lanes
from quatstream.filters.kernels.compiler import apart
from quatstream.filters.kernels.spans import Samples, Values
from quatstream.filters.kernels.stage import column, scratch, state
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import Vector, fma, greater, lesser, spread4, total
from quatstream.filters.stages.denoise.kinds import (
    ABSURD,
    AFRESH,
    CONFIRMED,
    JUMP,
    MISSING,
    ORDINARY,
    WITHHELD,
)
from quatstream.filters.stages.denoise.splines import BREAK, COUNT, UNUSED, USED, Splines
from quatstream.filters.stages.denoise.wild import IN_CHARGE

_FURTHEST = 64
"""Samples ahead that are of use. A longer `lookahead` is only waited out."""
_CAUSAL = COUNT
_CANDIDATES = COUNT + 1
_RISK_MEMORY = 0.9
_WORST_RISK = 30.0
"""The most that a miss counts for at the rows around it."""
_CAUTION = 1.3
"""The sample's share counts for more than Stein says, since the choice of a candidate follows the noise too."""
_SHARED_EXCESS, _SHARED_LIMIT = 0.6, 5.0
"""The axes mostly move together, so they pool this much of a candidate's excess risk. The limit keeps one that
moves alone from having its way with the still ones."""
_WORST_EXCESS = 20.0
"""A candidate's share is (1 - excess / _WORST_EXCESS)^8, by the excess of its summed risk over the best."""
_FALSE_START = 6
"""Rows within which a second start shows that those before it were nonsense."""


def window_of(lookahead: int) -> Splines:
    """Every sample has two thirds of the window ahead of it at least."""
    ahead = min(lookahead, _FURTHEST)
    return Splines(rows=ahead + 1, step=max(ahead // 3, 1))


class Lookahead(Stage):
    """Item i of each column that it is given is the newest in a window, whose oldest is the one to answer for."""

    samples: Samples
    """As tamed."""
    kinds: Values
    outliers: Values
    cleaned: Samples
    passed: Samples
    noise: Samples
    wild_shares: Values
    smoothness: float
    width: int
    splines: Splines

    output: Samples = column()
    output_passed: Samples = column()

    past_risks: Samples = state(_CANDIDATES, signed=False)
    ready: Samples = state(lambda self: self.splines.step)
    ready_passed: Samples = state(lambda self: self.splines.step)

    points: Samples = scratch(lambda self: self.splines.rows)
    uses: Values = scratch(lambda self: self.splines.rows)
    # For each candidate at each of the rows that are made ready.
    fits: Samples = scratch(lambda self: _CANDIDATES * self.splines.step)
    leverages: Samples = scratch(lambda self: _CANDIDATES * self.splines.step)
    risks: Samples = scratch(lambda self: _CANDIDATES * self.splines.step)
    own_risks: Samples = scratch(lambda self: self.splines.step)

    def nanoseconds(self) -> float:
        return 150.0 * self.splines.rows / self.splines.step

    def run(self, tile: Tile) -> None:
        phase = tile.start % self.splines.step
        for i in range(tile.count):
            if phase == 0:
                self.make_ready(i + 1 - self.splines.rows)
            self.output[i], self.output_passed[i] = self.ready[phase], self.ready_passed[phase]
            phase = phase + 1 if phase + 1 < self.splines.step else 0

    @apart
    def make_ready(self, i: int) -> None:
        """For the window that starts at item i."""
        self.gather(i)
        precision = 1.0 / (self.noise[i + self.splines.rows - 1] * self.smoothness**2 + TINY)
        for k in range(_CANDIDATES):
            if k != _CAUSAL:
                self.splines.smooth(k, self.points, self.uses)
            self.assess(k, i, precision)
        for t in range(self.splines.step):
            self.mix(t)

    def gather(self, i: int) -> None:
        """Fill `points` and `uses`, from the newest row back: a withheld row's verdict comes after it."""
        verdict = ORDINARY
        for t in range(self.splines.rows - 1, -1, -1):
            kind, use = self.kinds[i + t], UNUSED
            if self.wild_shares[i + t] > IN_CHARGE:
                use = USED if kind >= WITHHELD else UNUSED
            elif kind >= ORDINARY:
                verdict = kind
                after_gap = self.kinds[i + t - 1] == MISSING
                use = BREAK if kind == AFRESH or (kind == JUMP and not after_gap) else USED
            elif kind == WITHHELD and verdict in (CONFIRMED, JUMP):
                use = BREAK if verdict == JUMP else USED
            if self.outliers[i + t] and kind != ABSURD:
                verdict = ORDINARY
            self.points[t], self.uses[t] = self.samples[i + t], use
            if kind == AFRESH:
                self.drop_false_start(i, t)

    def drop_false_start(self, i: int, start: int) -> None:
        """Take the stream to have stood at its second start, if that comes soon."""
        for again in range(start + 1, min(start + _FALSE_START, self.splines.rows)):
            if self.kinds[i + again] == AFRESH:
                self.points[start] = self.points[again]
                for t in range(start + 1, again):
                    self.uses[t] = UNUSED
                return

    def assess(self, k: int, i: int, precision: Vector) -> None:
        """Sum the candidate's risks on either side of each row that is to be made ready, fading with distance."""
        step, later = self.splines.step, spread4(0.0)
        for t in range(self.splines.rows - 1, -1, -1):
            if k != _CAUSAL:
                fit, leverage = self.splines.fit[t], spread4(self.splines.leverages[t])
            elif self.kinds[i + t] >= ORDINARY or self.uses[t] == UNUSED:
                fit, leverage = self.cleaned[i + t], self.passed[i + t]
            else:
                fit, leverage = self.points[t], spread4(1.0)
            miss = self.points[t] - fit
            misfit = lesser(miss * miss * precision, 1e6) if self.uses[t] != UNUSED else spread4(0.0)
            risk = fma(leverage, 2.0 * _CAUTION, lesser(misfit, _WORST_RISK))
            if self.uses[t] != UNUSED:
                later = fma(later, _RISK_MEMORY, risk)
            if t < step:
                self.fits[k * step + t], self.leverages[k * step + t] = fit, leverage
                self.risks[k * step + t], self.own_risks[t] = later + greater(misfit - _WORST_RISK, 0.0), risk
        for t in range(step):
            self.risks[k * step + t] += self.past_risks[k]
            if self.uses[t] != UNUSED:
                self.past_risks[k] = greater(self.past_risks[k] + self.own_risks[t], TINY) * _RISK_MEMORY

    def mix(self, t: int) -> None:
        step = self.splines.step
        count = _CANDIDATES - (self.uses[t] == UNUSED)  # In a gap, the causal output only guesses.
        risks = self.risks + t
        for sharing in (
            _SHARED_EXCESS,
            0.0,
        ):  # Pooling may change which is best, so the excess is taken twice.
            best = risks[0]
            for k in range(1, count):
                best = lesser(best, risks[k * step])
            for k in range(count):
                excess = risks[k * step] - best
                shared = total(lesser(excess, _SHARED_LIMIT) * first_lanes(self.width)) / self.width
                risks[k * step] = fma(shared - excess, sharing, excess)
        shares = mixed = passed = spread4(0.0)
        first = self.fits[t]
        for k in range(count):
            share = greater(1.0 - risks[k * step] * (1.0 / _WORST_EXCESS), 0.0)
            for _ in range(3):
                share *= share
            shares += share
            mixed = fma(share, self.fits[k * step + t] - first, mixed)
            passed = fma(share, self.leverages[k * step + t], passed)
        self.ready[t], self.ready_passed[t] = first + mixed / shares, passed / shares
