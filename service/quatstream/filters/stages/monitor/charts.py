"""EWMA control charts of the features, with limits from the baseline, and Page's CUSUM test for the end of a change.

    m(n) = m(n-1) + rate (f(n) - centre - m(n-1))          statistic = sensitivity (m / limit)^2

For such residual-based charts see Apley and Lee, "Design of Exponentially Weighted Moving Average Control Charts for
Autocorrelated Processes With Model Uncertainty".
"""

from quatstream.filters.compiler.jit import kernel, noinline
from quatstream.filters.compiler.spans import Eights, Samples, flat, load8, move
from quatstream.filters.compiler.stage import Part, scratch, state
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    broadcast4,
    broadcast8,
    fma,
    if_less,
    join,
    maximum,
    within,
)
from quatstream.filters.primitives.algebra import fill
from quatstream.filters.stages.monitor.features import BATCH, FEATURES, Features
from quatstream.filters.stages.monitor.limits import CHARTS, RATES, Calibration

_RELEASE = 0.36
"""A feature that has passed its limit holds the alarm until its statistic is below this."""
_RECOVERY = 20.0
"""The CUSUM's threshold: the log likelihood ratio at which a change is over, and its charts start afresh.
A feature whose limit is above 1 swings slowly, so its threshold is that much higher."""
_OFF_DELAY = 24
"""Samples for which the alarm stays on after that, so that a change that comes and goes raises only one."""
_HELD = 1.001
"""The least anomaly while an alarm is held."""
_PAIRS = FEATURES // 2

Sums = tuple[Vector, Vector, Vector]
"""One for each rate."""


@kernel
def _if_given(features: Samples, pair: int, then: Vector, otherwise: Vector) -> Vector:
    numbers = join(broadcast4(2.0 * pair), broadcast4(2.0 * pair + 1.0))
    return if_less(numbers, float(len(features)), then, otherwise)


@kernel
def _accumulated(sums: Sums, value: Vector) -> Sums:
    return (
        fma(sums[0], 1.0 - RATES[0], value),
        fma(sums[1], 1.0 - RATES[1], value),
        fma(sums[2], 1.0 - RATES[2], value),
    )


@kernel
def _excursion(sums: Sums, scales: Sums) -> Vector:
    """The largest |m| / limit."""
    fast, middle, slow = sums[0] * scales[0], sums[1] * scales[1], sums[2] * scales[2]
    return maximum(maximum(absolute(fast), absolute(middle)), absolute(slow))


@kernel
def _charts_of(table: Eights, pair: int) -> Sums:
    return table[pair * CHARTS], table[pair * CHARTS + 1], table[pair * CHARTS + 2]


class Charts(Part, key="charts"):
    """Each 8-vector holds a pair of features."""

    sensitivity: float
    centres: Eights = state(_PAIRS)
    sums: Eights = state(_PAIRS * CHARTS)
    """m / rate, which takes one operation to update."""
    scales: Eights = state(_PAIRS * CHARTS, signed=False)
    """rate / limit."""
    holds: Eights = state(_PAIRS, signed=False)
    """1 in each lane that holds the alarm."""
    recoveries: Eights = state(_PAIRS, signed=False)
    """The CUSUM of each such lane."""
    delay: int = state()
    """Samples until the alarm ends."""
    statistics: Eights = scratch(BATCH)
    """For each sample of a batch. The largest lane is the anomaly, which is above 1 just when the alarm is on."""
    new_sums: Eights = scratch(_PAIRS * CHARTS)

    def set_limits(self, calibration: Calibration) -> None:
        for pair in range(_PAIRS):
            self.centres[pair] = load8(calibration.centres + 2 * pair)
            for chart in range(CHARTS):
                limit = join(calibration.limit(2 * pair, chart), calibration.limit(2 * pair + 1, chart))
                self.scales[pair * CHARTS + chart] = RATES[chart] / limit

    def update(self, features: Features, count: int) -> None:
        """Take a batch. If its first sample has every feature, so have the rest."""
        if self.delay or len(features.of(0)) < FEATURES or not self.stays_in_control(features, count):
            for i in range(count):
                self.statistics[i] = self.step(features.of(i))

    def stays_in_control(self, features: Features, count: int) -> bool:
        """Without an alarm the charts are independent, so each runs through the batch in registers.

        If one passes its limit, the state is left as it was.
        """
        statistics = self.statistics
        fill(flat(statistics[0:count]), 0.0)
        for pair in range(_PAIRS):
            sums, scales = _charts_of(self.sums, pair), _charts_of(self.scales, pair)
            centre = self.centres[pair]
            for i in range(count):
                sums = _accumulated(sums, load8(features.of(i) + 2 * pair) - centre)
                statistics[i] = maximum(_excursion(sums, scales), statistics[i])
            for chart in range(CHARTS):
                self.new_sums[pair * CHARTS + chart] = sums[chart]
        largest = broadcast8(0.0)
        for i in range(count):
            statistics[i] = statistics[i] * statistics[i] * self.sensitivity
            largest = maximum(largest, statistics[i])
        if not within(largest, 1.0):
            return False
        move(self.sums, self.new_sums)
        return True

    @noinline
    def step(self, features: Samples) -> Vector:
        """Take one sample. Features that are not given stand still."""
        # Once the change is over, its lesser traces need not be waited for.
        release = 1.0 if self.delay and self.recovers(features) else _RELEASE
        largest = held = broadcast8(0.0)
        for pair in range(_PAIRS):
            sums = self.sums + pair * CHARTS
            moved = _accumulated(_charts_of(self.sums, pair), self.centred(features, pair))
            for chart in range(CHARTS):
                sums[chart] = _if_given(features, pair, moved[chart], sums[chart])
            excursion = _excursion(_charts_of(self.sums, pair), _charts_of(self.scales, pair))
            statistic = excursion * excursion * self.sensitivity
            self.holds[pair] = if_less(if_less(0.0, self.holds[pair], release, 1.0), statistic, 1.0, 0.0)
            self.recoveries[pair] *= self.holds[pair]
            largest, held = maximum(largest, statistic), held + self.holds[pair]
        self.delay = max(self.delay - 1, 0) if within(held, 0.0) else _OFF_DELAY + 1
        return maximum(largest, _HELD) if self.delay else largest

    def centred(self, features: Samples, pair: int) -> Vector:
        return load8(features + 2 * pair) - self.centres[pair]

    def recovers(self, features: Samples) -> bool:
        """Tests health against the shift that the slower charts show, which they are too slow to forget."""
        has_recovered = False
        for pair in range(_PAIRS):
            if within(self.holds[pair], 0.0):
                continue
            slowest = (pair + 1) * CHARTS - 1
            slow, middle = self.sums[slowest] * RATES[-1], self.sums[slowest - 1] * RATES[-2]
            shift = if_less(absolute(slow), absolute(middle), middle, slow) * self.holds[pair]
            evidence = _if_given(features, pair, shift * (0.5 * shift - self.centred(features, pair)), 0.0)
            recovery = maximum(self.recoveries[pair] + evidence, 0.0)
            limit = RATES[-1] / self.scales[slowest]
            goes_on = if_less(_RECOVERY * maximum(limit, 1.0), recovery, 0.0, 1.0)
            self.recoveries[pair] = recovery * goes_on
            for at in range(pair * CHARTS, slowest + 1):
                self.sums[at] *= goes_on
            has_recovered |= not within(1.0 - goes_on, 0.0)
        return has_recovered
