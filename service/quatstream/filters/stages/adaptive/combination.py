"""A convex combination of adaptive filters, for `step_size="auto"` on one signal.

A fast filter tracks change, and a slow one has little misadjustment. Both learn the target less the baseline
prediction, and `Combiner` mixes them by their recent errors. The fast one is the algorithm's own rule, normalised.
By default it is

    W <- W + step * x e^T / (|x|^2 + mean |x|^2 + ERROR_WEIGHT * |e|^2)

Every quantity is a ratio of like units, so scaling a signal scales its rows and changes nothing else. See
Arenas-García et al., "Combinations of Adaptive Filters", arXiv:2112.12245.
"""

from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import scratch
from quatstream.filters.compiler.vectors import Vector, cold_path, fma, squared_norm
from quatstream.filters.primitives.algebra import SILENCE, TINY, dot, scale
from quatstream.filters.rules.rule import Rule, ScaledWeights
from quatstream.filters.stages.adaptive.base import AdaptiveFilter
from quatstream.filters.stages.adaptive.combiner import EXPERT_OUTPUTS, Combiner
from quatstream.filters.stages.adaptive.jumps import JumpDetector
from quatstream.filters.stages.adaptive.least_squares import SlowFilter

FAST_STEP = 0.6
"""The fast filter's normalised step."""
DENOISE_STEP = 0.1
"""The same in `denoise`, where a large step would follow the noise."""
ERROR_WEIGHT = 4.0
"""Of the squared error in a step's divisor, where it stops a still input from making huge updates."""


class ConvexCombination(AdaptiveFilter):
    fast: Rule
    slow: SlowFilter
    jumps: JumpDetector
    combiner: Combiner
    holds_on_jumps: bool
    """Whether to predict the baseline alone while a jump is in the window."""
    is_noisy: bool
    """Whether the errors are mostly noise that both filters share. The slow one's then stands for e in the divisor,
    which so need not wait for the fast weights."""
    fast_estimate: Vector = scratch()
    slow_estimate: Vector = scratch()
    energy: float = scratch()

    @property
    def expert_count(self) -> int:
        return EXPERT_OUTPUTS

    def apply(self, x: Values) -> None:
        self.slow_estimate = self.slow.estimate(x)
        self.fast_estimate = self.fast.estimate(x)
        self.energy = dot(x, x)

    def predict(self, baseline: Vector, expert_outputs: Samples) -> Vector:
        slow, fast = self.visible(self.slow_estimate), self.visible(self.fast_estimate)
        mixed = self.combiner.combine(baseline, slow, fast, expert_outputs, self.adapt)
        return baseline if self.is_holding() else mixed

    def is_holding(self) -> bool:
        return self.holds_on_jumps and self.jumps.hangover > 0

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
        weight = jumps.sample_weight(self.energy, squared_norm(desired), lag, step_power)
        error, is_excited = desired - self.fast_estimate, self.energy > SILENCE
        slow_error = desired - self.slow_estimate
        error_power = squared_norm(slow_error if self.is_noisy else error)
        divisor = fma(error_power, ERROR_WEIGHT, self.energy + jumps.input_level + TINY)
        if self.leaks:
            cold_path()
            scale(self.fast.weights, 1.0 - self.leakage)
            self.slow.leak(1.0 - self.leakage)
        if is_excited:
            self.fast.learn(x, desired, error, divisor)
        weight *= 1.0 - self.fast.outlier_score
        self.combiner.update(expert_outputs, target, weight, jumps.updates, jumps.target_level)
        if is_excited or self.leaks:
            self.slow.is_stale = self.combiner.is_slow_stale()
            self.slow.learn(x, desired, slow_error, divisor, weight)
        return weight

    def forget(self) -> None:
        self.jumps.updates = self.jumps.hangover = 0
        self.jumps.input_level = self.jumps.target_level = 0.0
        self.combiner.losses *= 0.0
        self.slow.forget()

    def excess(self, x: Values) -> Vector:
        mixed = self.slow_estimate * self.combiner.slow_mix + self.fast_estimate * self.combiner.fast_mix
        return self.visible(self.fast.response(self.truth, x) - mixed)

    def scaled_weights(self) -> list[ScaledWeights]:
        slow = [
            part._replace(factor=part.factor * self.combiner.slow_mix) for part in self.slow.scaled_weights()
        ]
        return [ScaledWeights(self.fast.weights, self.combiner.fast_mix), *slow]

    def nanoseconds(self) -> float:
        return 10 + self.fast.pass_nanoseconds()
