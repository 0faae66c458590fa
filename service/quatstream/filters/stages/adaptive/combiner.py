"""A convex combination of four experts: the baseline prediction b, b + slow, b + fast and b + (slow + fast) / 2.

Their weights are those of `primitives/mixing.py`, with p = 8. The last expert's is split between the two before it:

    prediction = b + slow_mix * slow + fast_mix * fast
"""

import math

from quatstream.filters.compiler.jit import kernel, noinline
from quatstream.filters.compiler.spans import Samples
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import (
    Vector,
    cold_path,
    count_less,
    fma,
    lane,
    squared_norm,
)
from quatstream.filters.primitives.mixing import discounted, loss_ratios, squared_norms, weights_from

EXPERT_OUTPUTS = 3
"""The baseline, and what slow and fast added to it. They are kept, so that each is scored on what it predicted."""
_BASELINE, _SLOW, _FAST, _MEAN = range(4)

_FORGETTING = 0.98
"""Of the losses, which so cover about 50 samples."""
_REWEIGHT_EVERY = 8
"""Updates. The weights drift slowly, so they are worked out only this often, except after a large error."""
_LARGE_ERROR = 0.1
"""One sample's fraction of a loss, which is usually 1 - _FORGETTING."""
_STALE = 4.0
"""The slow filter's loss over the fast one's, at which its past misleads it, as after a change of system."""
HEADROOM = 2.0
"""An expert's output may have this many times the target's recent power, and more as the filter beats the baseline.
Weights that were fitted to a quiet signal are wild when a burst begins, before any loss can show it."""


@kernel
def may_exceed(squares: Vector, limit: float, width: int) -> bool:
    """True if their sum is over a limit, and seldom otherwise. That takes no sum across the lanes. 0 is no limit."""
    return bool(limit > 0.0 and count_less(limit * (1 / width), squares) > 0)


@kernel
@noinline
def limited(step: Vector, limit: float) -> Vector:
    """Scaled down, if need be, to a squared norm of `limit`."""
    size = squared_norm(step)
    return step * math.sqrt(limit / size) if size > limit else step


@kernel
def _squared_errors(outputs: Samples, target: Vector) -> Vector:
    naive = target - outputs[_BASELINE]
    slow, fast = naive - outputs[_SLOW], naive - outputs[_FAST]
    return squared_norms(naive, slow, fast, (slow + fast) * 0.5)


class Combiner(Part, key="mixer"):
    width: int
    losses: Vector = state(signed=False, key="scores")
    slow_mix: float = state(signed=False, key="steady_share")
    fast_mix: float = state(signed=False, key="fast_share")
    limit: float = state(signed=False, key="reach")
    """The most power that an expert may add to the baseline, or 0 before the first update."""
    alert_until: int = state()
    """The update up to which the weights are worked out at every one."""

    def combine(self, baseline: Vector, slow: Vector, fast: Vector, outputs: Samples, limits: bool) -> Vector:
        """Limit the experts' outputs, keep them in `outputs` for `update`, and mix them."""
        if limits and may_exceed(fma(slow, slow, fast * fast), self.limit, self.width):
            cold_path()
            slow, fast = limited(slow, self.limit), limited(fast, self.limit)
        outputs[_BASELINE], outputs[_SLOW], outputs[_FAST] = baseline, slow, fast
        return fma(slow, self.slow_mix, fma(fast, self.fast_mix, baseline))

    def update(self, outputs: Samples, target: Vector, weight: float, updates: int, power: float) -> None:
        """Score the outputs against their target, whose recent `power` is measured from the baseline."""
        errors = _squared_errors(outputs, target)
        self.losses = discounted(self.losses, _FORGETTING, errors, weight)
        if self.is_due(errors, updates):
            ratios = loss_ratios(self.losses)
            self.set_limit(max(power, lane(errors, _BASELINE)), lane(ratios, _BASELINE))
            self.set_mix(weights_from(ratios))

    def is_due(self, errors: Vector, updates: int) -> bool:
        if count_less(self.losses * _LARGE_ERROR, errors):
            self.alert_until = updates + _REWEIGHT_EVERY
        return updates % _REWEIGHT_EVERY == 0 or updates <= self.alert_until

    def set_limit(self, power: float, baseline_ratio: float) -> None:
        self.limit = min(HEADROOM * power / (baseline_ratio * baseline_ratio), 1e300)

    def set_mix(self, weights: Vector) -> None:
        self.slow_mix = lane(weights, _SLOW) + 0.5 * lane(weights, _MEAN)
        self.fast_mix = lane(weights, _FAST) + 0.5 * lane(weights, _MEAN)

    def is_slow_stale(self) -> bool:
        return bool(lane(self.losses, _SLOW) > _STALE * lane(self.losses, _FAST))
