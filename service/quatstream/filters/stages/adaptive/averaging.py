"""Model averaging, for `step_size="auto"` between two signals. Three models learn side by side:

    fir     least squares on the taps, or NLMS with a small step if they are too many
    gamma   least squares on the newest taps and a gamma delay line behind them
    fast    the algorithm's own rule, with a large normalised step, to track change

    average = p[fir] * fir + p[gamma] * gamma + p[fast] * fast
    estimate = average + lambda * (fast - average)

The probabilities p come from `posterior.py`, where a null model that predicts 0 holds the rest, and lambda from
`mixing_parameter.py`. A fast filter can follow any smooth signal with any input, and would cancel what is wanted.
So it is scored by a delayed copy of its weights, which does well only if they have learned something that lasts.
"""

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import scratch, state
from quatstream.filters.compiler.vectors import (
    Vector,
    cold_path,
    fma,
    lane,
    lane_min,
    squared_norm,
)
from quatstream.filters.primitives.algebra import SILENCE, TINY, assign, dot, fill, scale
from quatstream.filters.primitives.products import gather, real_product, real_sums, zeros
from quatstream.filters.rules.rule import Rule, ScaledWeights
from quatstream.filters.stages.adaptive.base import CHANGING, IDLE, STATIONARY, SystemModel
from quatstream.filters.stages.adaptive.combination import ERROR_WEIGHT
from quatstream.filters.stages.adaptive.combiner import HEADROOM, limited, may_exceed
from quatstream.filters.stages.adaptive.jumps import JumpDetector
from quatstream.filters.stages.adaptive.mixing_parameter import MixingParameter
from quatstream.filters.stages.adaptive.nested import NestedLeastSquares
from quatstream.filters.stages.adaptive.posterior import BLOCK, FAST, FIR, GAMMA, NULL, PosteriorWeights
from quatstream.filters.stages.adaptive.prefilter import HighPassPrefilter
from quatstream.filters.stages.regressors.gamma import GammaDelayLine
from quatstream.protocol.rows import Array

_COPY_EVERY = 4 * BLOCK
"""Updates between two copies of the fast weights."""
_STALE_OVER_FAST = 4.0
"""Least squares forgets sooner at this many times the fast model's error, or at any excess if that one is selected."""
_STALE_OVER_NULL = 100.0
"""And at this many times the null model's."""
_JUMP_WEIGHT = 0.01
"""Of a row that holds a jump. A glitch lies in directions that the input hardly has, where even one row would bias
least squares."""


class ModelAveraging(SystemModel, key="proven"):
    size: int
    leaving: int
    """Where x holds the row that the gamma delay line takes in next."""
    fast: Rule
    small_step: Rule
    """The FIR model of a long filter. A short one's has no weights."""
    least_squares: NestedLeastSquares
    gamma_line: GammaDelayLine
    prefilter: HighPassPrefilter
    jumps: JumpDetector
    posterior: PosteriorWeights
    mixing: MixingParameter
    delayed_weights: Values = state(lambda self: self.fast.weight_count, key="old_weights")
    gain: float = state(signed=False)
    """The square of the factor by which the best model cut the energy in the last block."""
    power: float = state(signed=False, key="loudness")
    """Of the last target."""
    fir_estimate: Vector = scratch()
    gamma_estimate: Vector = scratch()
    fast_estimate: Vector = scratch()
    energy: float = scratch()
    dc_sections: Values = scratch(lambda self: self.gamma_line.size)
    holds_transient: bool = scratch()
    """Set before each `apply`: whether the taps hold something that the gamma delay line must not take in."""

    @property
    def unsolved(self) -> int:
        """The oldest values of x, which least squares leaves out."""
        return self.size + self.gamma_line.size - self.least_squares.size

    def apply(self, x: Values) -> None:
        """This also moves the gamma delay line on, so it is for each sample once."""
        holds_jump = self.jumps.hangover > 0 and self.adapt
        self.gamma_line.advance(x + self.leaving, not (holds_jump or self.holds_transient))
        self.fir_estimate = self.fir_response(x)
        self.gamma_estimate = self.gamma_response(self.gamma_line.entries(), x)
        self.fast_estimate, self.energy = self.fast.estimate(x), dot(x, x)
        if self.energy <= SILENCE:
            cold_path()
            self.gamma_line.flush_denormals()

    def fir_response(self, x: Values) -> Vector:
        if self.unsolved:
            return self.small_step.estimate(x)
        return real_product(self.least_squares.fir_weights, x, self.lanes)

    def gamma_response(self, sections: Values, x: Values) -> Vector:
        weights, lanes = self.least_squares.weights, self.lanes
        sums = real_sums(weights, sections, zeros(), lanes)
        return gather(real_sums(weights + len(sections) * lanes, x + self.unsolved, sums, lanes))

    def mix(self, fir: Vector, gamma: Vector, fast: Vector) -> Vector:
        average = self.posterior.mix(fir, gamma, fast)
        return self.visible(fma(fast - average, self.mixing.value, average) if self.mixing.value else average)

    def mixed(self) -> Vector:
        return self.mix(self.fir_estimate, self.gamma_estimate, self.fast_estimate)

    def predict(self, baseline: Vector, expert_outputs: Samples) -> Vector:
        mixed, limit = self.mixed(), HEADROOM * max(self.jumps.target_level, self.power) * self.gain
        if self.adapt and may_exceed(mixed * mixed, limit, self.width):
            cold_path()
            mixed = limited(mixed, limit)
        return baseline + mixed

    def learn(
        self,
        x: Values,
        baseline: Vector,
        target: Vector,
        expert_outputs: Samples,
        lag: int,
        step_power: float,
        is_complete: bool,
    ) -> float:
        jumps, desired = self.jumps, target - baseline
        self.power = squared_norm(desired)
        weight = jumps.sample_weight(self.energy, self.power, 0, 0.0)
        error, is_excited = desired - self.fast_estimate, self.energy > SILENCE
        # The signals may differ in their units, so the error is converted to the regressor's.
        error_weight = min(ERROR_WEIGHT * jumps.power_scale(), 1e100)
        divisor = fma(squared_norm(error), error_weight, self.energy + jumps.input_level + TINY)
        if self.leaks:
            cold_path()
            self.leak(1.0 - self.leakage)
        if is_excited:
            self.fast.learn(x, desired, error, divisor)
            if self.unsolved:
                self.small_step.learn(x, desired, desired - self.fir_estimate, divisor)
        weight *= 1.0 - self.fast.outlier_score
        mixed_error, error_power = desired - self.mixed(), self.score(x, desired, weight)
        if is_complete and (is_excited or self.leaks):
            row_weight = weight * _JUMP_WEIGHT if jumps.hangover else weight
            self.update_least_squares(x, desired, mixed_error, row_weight)
        # This comes last, so that the CPU has other work while it waits for the new means.
        self.mixing.refit(error_power)
        if jumps.updates % BLOCK == 0:
            cold_path()
            self.end_block()
        return weight

    def leak(self, keep: float) -> None:
        scale(self.fast.weights, keep)
        scale(self.small_step.weights, keep)
        self.least_squares.leak(keep)

    def score(self, x: Values, desired: Vector, weight: float) -> float:
        """Returns what `mixing.refit` needs."""
        fir, gamma = self.visible(self.fir_estimate), self.visible(self.gamma_estimate)
        delayed = self.visible(self.fast.response(self.delayed_weights, x))
        self.posterior.add((desired, desired - fir, desired - gamma, desired - delayed), weight)
        fast = self.visible(self.fast_estimate)
        average = self.posterior.mix(fir, gamma, fast)
        delayed_average = self.posterior.mix(fir, gamma, delayed)
        return self.mixing.add(
            desired - average, fast - average, desired - delayed_average, desired - delayed, weight
        )

    @noinline
    def end_block(self) -> None:
        energies = self.posterior.energies
        gain = min((lane(energies, NULL) + TINY) / (lane_min(energies) + TINY), 1e50)
        self.gain = gain * gain
        self.posterior.end_block()
        self.mixing.end_block(self.status() != IDLE)
        solved = lane(energies, GAMMA) if self.unsolved else min(lane(energies, FIR), lane(energies, GAMMA))
        by_fast = lane(energies, FAST) * (1.0 if self.status() == CHANGING else _STALE_OVER_FAST)
        self.least_squares.compare(solved, min(by_fast, _STALE_OVER_NULL * lane(energies, NULL)))
        self.prefilter.end_block()
        if self.jumps.updates % _COPY_EVERY == 0:
            assign(self.delayed_weights, self.fast.weights, 1.0)

    def update_least_squares(self, x: Values, desired: Vector, error: Vector, weight: float) -> None:
        prefilter, row = self.prefilter, self.least_squares.next_row()
        prefilter.filter_input(row, 0, self.gamma_line.entries(), weight)
        prefilter.filter_input(row, self.gamma_line.size, x + self.unsolved, weight)
        self.least_squares.add(prefilter.filter_target(desired, error, weight), weight)

    def dc_response(self, x: Values) -> Vector:
        sections = self.dc_sections
        self.gamma_line.dc_state(sections, x + self.leaving)
        return self.mix(self.fir_response(x), self.gamma_response(sections, x), self.fast.estimate(x))

    def status(self) -> int:
        if self.posterior.is_idle():
            return IDLE
        return CHANGING if lane(self.posterior.probabilities, FAST) > 0.5 else STATIONARY

    def forget(self) -> None:
        self.least_squares.forget()

    def restart(self) -> None:
        """As at the start of a stream."""
        self.least_squares.forget()
        self.leak(0.0)
        fill(self.delayed_weights, 0.0)
        self.gamma_line.reset()
        self.prefilter.reset()
        self.jumps.reset()
        self.posterior.reset()
        self.mixing.reset()

    def excess(self, x: Values) -> Vector:
        return self.visible(self.fast.response(self.truth, x)) - self.mixed()

    def scaled_weights(self) -> list[ScaledWeights]:
        _, fir, gamma, fast = self.posterior.probabilities * (1.0 - self.mixing.value)
        tap_weights = self.least_squares.weights[self.gamma_line.size * self.lanes :]
        return [
            ScaledWeights(self.small_step.weights, fir)
            if self.unsolved
            else ScaledWeights(self.least_squares.fir_weights, fir, True),
            ScaledWeights(tap_weights, gamma, True),
            ScaledWeights(self.fast.weights, fast + self.mixing.value),
        ]

    def adopt(self, weights: Array) -> None:
        self.fast.adopt(weights)
        self.delayed_weights[:] = weights
        self.posterior.probabilities[FAST] = 1.0

    def nanoseconds(self) -> float:
        return 55 + 2 * self.fast.pass_nanoseconds()
