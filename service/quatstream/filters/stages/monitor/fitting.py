"""Fits the whitening filter to the baseline, by least squares with iterated sigma clipping.

Gauss-Jordan elimination of the windows' moment matrix regresses each value on all those before it, which gives the
filters of every order at once. The Bayesian information criterion, N ln det(C C^T) + p width^2 ln N, chooses p.
"""

import math

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Rows, Values, flat
from quatstream.filters.compiler.stage import Part, scratch, whole_vectors
from quatstream.filters.compiler.vectors import Vector, lane, maximum, sqrt
from quatstream.filters.primitives.algebra import add_scaled, fill, scale, write
from quatstream.filters.stages.monitor.baseline import Baseline
from quatstream.filters.stages.monitor.whitening import MOST_ORDER, Whitener

_MOST_PASSES = 12
_WINDOWS_A_WEIGHT = 8
"""An order is tried only if the baseline has this many whole windows for each weight of an axis."""
_LEAST_COVERAGE = 0.25
"""And only if this share of the samples end such a window."""
_RIDGE = 1e-11
"""Relative to each value's power. It keeps the elimination sound for noiseless signals and for equal axes."""
_USABLE_VARIANCE = 1.5
"""After a gap, a shorter filter serves if its error's variance is within this factor of the full one's."""


class LeastSquaresFit(Part):
    width: int
    moments: Rows = scratch(lambda self: self.size, lambda self: self.size)
    window: Values = scratch(lambda self: self.size)
    log_variances: Values = scratch(whole_vectors(MOST_ORDER + 1))
    """For each order, ln det(C C^T)."""
    runs: Values = scratch(whole_vectors(MOST_ORDER + 1))
    """For each order, how many windows have no gap and no outlier."""

    @property
    def size(self) -> int:
        return whole_vectors(1 + (MOST_ORDER + 1) * self.width)

    @noinline
    def fit(self, baseline: Baseline, whitener: Whitener) -> float:
        """Returns the factor by which new innovations will exceed the baseline's own."""
        whitener.usual_spacing = baseline.usual_spacing()
        fill(baseline.is_outlier[0 : baseline.count], 0.0)
        for _ in range(_MOST_PASSES):
            mean, variance = baseline.moments()
            whitener.mean, whitener.drifts, noise = mean, baseline.drifts(), baseline.least_noise(mean)
            whitener.deviation = maximum(sqrt(variance), noise)
            most_order = self.affordable_order(baseline, whitener)
            count = self.accumulate(baseline, whitener, most_order)
            self.eliminate(whitener, most_order, count, noise)
            self.choose_orders(whitener, most_order, count)
            if not self.mark_outliers(baseline, whitener):
                break
        weights = 1.0 + whitener.order * self.width
        return math.sqrt((count + weights) / max(count - weights, 1.0))

    def extend_run(self, baseline: Baseline, whitener: Whitener, n: int, run: int) -> int:
        """Take sample n. Returns how many of the newest y have no gap or outlier among them."""
        whitener.push(baseline.at(n), baseline.spacings[n] if n else math.inf)
        return 0 if baseline.is_outlier[n] else min(run + 1, whitener.filled)

    def affordable_order(self, baseline: Baseline, whitener: Whitener) -> int:
        fill(self.runs, 0.0)
        run = 0
        for n in range(baseline.count):
            run = self.extend_run(baseline, whitener, n, run)
            for order in range(run):
                self.runs[order] += 1.0
        for order in range(MOST_ORDER, 0, -1):
            needed = max(_WINDOWS_A_WEIGHT * (1 + order * self.width), _LEAST_COVERAGE * baseline.count)
            if self.runs[order] >= needed:
                return order
        return 0

    def accumulate(self, baseline: Baseline, whitener: Whitener, order: int) -> float:
        """The sums of products of (1, y(n-order), ..., y(n)). Returns the number of windows."""
        values, run = (order + 1) * self.width, 0
        fill(flat(self.moments), 0.0)
        fill(self.window, 0.0)
        self.window[0] = 1.0
        for n in range(baseline.count):
            run = self.extend_run(baseline, whitener, n, run)
            if run > order:
                for k in range(order + 1):
                    write(
                        self.window + (1 + k * self.width), whitener.past(whitener.raw, order - k), self.width
                    )
                for k in range(1 + values):
                    add_scaled(self.moments[k], self.window, self.window[k])
        self.moments[0][0] = max(self.moments[0][0], 1.0)
        return float(self.moments[0][0])

    def eliminate(self, whitener: Whitener, most_order: int, count: float, noise: Vector) -> None:
        """When a column's turn comes, it holds its regression on those before it, and then its residual's energy."""
        moments, values = self.moments, (most_order + 1) * self.width
        for k in range(values):
            least = lane(noise, k % self.width)
            self.window[k] = max(_RIDGE * moments[1 + k][1 + k], count * least * least)
        fill(self.log_variances, 0.0)
        self.pivot(0, values)
        for k in range(values):
            order, axis, column = k // self.width, k % self.width, 1 + k
            moments[column][column] = max(moments[column][column], self.window[k])
            variance = moments[column][column] / count
            self.log_variances[order] += math.log(variance)
            flat(whitener.constants + order)[axis] = -moments[0][column] / math.sqrt(variance)
            for source in range(k + 1):
                weight = 1.0 if source == k else -moments[1 + source][column]
                at = 4 * (order - source // self.width) + source % self.width
                flat(whitener.weights_of(order) + at)[axis] = weight / math.sqrt(variance)
            self.pivot(column, values)

    def pivot(self, column: int, last_row: int) -> None:
        pivots = self.moments[column]
        scale(pivots, 1.0 / pivots[column])
        for row in range(last_row + 1):
            if row != column:
                add_scaled(self.moments[row], pivots, -self.moments[row][column])

    def choose_orders(self, whitener: Whitener, most_order: int, count: float) -> None:
        logs, penalty = self.log_variances, self.width**2 * math.log(count) / count
        best = least = 0
        for order in range(most_order + 1):
            if logs[order] + order * penalty < logs[best] + best * penalty:
                best = order
        while logs[least] > logs[best] + math.log(_USABLE_VARIANCE):
            least += 1
        whitener.order, whitener.least_order = best, least

    def mark_outliers(self, baseline: Baseline, whitener: Whitener) -> bool:
        """Returns whether any mark has changed."""
        has_changed = False
        for n in range(baseline.count):
            whitener.push(baseline.at(n), baseline.spacings[n] if n else math.inf)
            if whitener.is_ready():
                is_outlier = whitener.whiten()[1]
                has_changed |= is_outlier != (baseline.is_outlier[n] > 0.0)
                baseline.is_outlier[n] = is_outlier
        return has_changed
