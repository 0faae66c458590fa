"""The stage that learns the baseline (phase I, in process control), and then charts every sample (phase II)."""

import math
from typing import Any

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Rows, Samples, Values, store
from quatstream.filters.compiler.stage import column, scratch, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import broadcast4, lane_min, maximum, minimum
from quatstream.filters.primitives.algebra import leading_ones
from quatstream.filters.stages.monitor.baseline import Baseline
from quatstream.filters.stages.monitor.charts import Charts
from quatstream.filters.stages.monitor.features import BATCH, Features
from quatstream.filters.stages.monitor.fitting import LeastSquaresFit
from quatstream.filters.stages.monitor.limits import Calibration
from quatstream.filters.stages.monitor.whitening import Whitener
from quatstream.protocol.rows import ALARM


class Monitor(Stage, key="monitor"):
    """A missing sample leaves the anomaly and the alarm as they were."""

    samples: Samples
    known: Values
    baseline: Baseline
    fitter: LeastSquaresFit
    whitener: Whitener
    features: Features
    calibration: Calibration
    charts: Charts
    anomalies: Rows = column(4)
    """The same in every lane."""
    flags: Values = column()
    healthy: Samples = scratch(1)
    """A sample of the baseline."""
    innovations: Samples = scratch(BATCH)
    spacing: int = state()
    """Items since the last sample that was used."""
    anomaly: float = state(signed=False)
    alarms: int = state()

    def run(self, tile: Tile) -> None:
        i = 0
        while i < tile.count:
            self.spacing += 1
            if self.known[i] and self.baseline.is_complete():
                count = leading_ones(self.known[i : min(i + BATCH, tile.count)])
                self.watch(i, count)
                i += count
                continue
            if self.known[i]:
                if self.baseline.add(self.samples[i], self.spacing):
                    self.spacing = 0
                if self.baseline.is_complete():
                    self.learn()
            self.report(i)
            i += 1

    def watch(self, start: int, count: int) -> None:
        """Take a batch of samples with no gap through each step in turn, so that the CPU can overlap them."""
        self.find_features(self.samples[start : start + count], self.spacing, 1.0)
        self.charts.update(self.features, count)
        for i in range(count):
            anomaly = -lane_min(-self.charts.statistics[i])
            self.alarms += anomaly > 1.0 >= self.anomaly
            self.anomaly = anomaly
            self.report(start + i)
        self.spacing = 0

    @noinline
    def find_features(self, samples: Samples, spacing: float, gain: float) -> None:
        """`spacing` is the first sample's. Just after a gap there is no innovation."""
        whitener, first = self.whitener, 0
        for i in range(len(samples)):
            whitener.push(samples[i], 1.0 if i else spacing)
            if whitener.is_ready():
                self.innovations[i] = whitener.whiten()[0] * gain
            else:
                first = i + 1
        self.features.take(samples, self.innovations, first)

    def report(self, i: int) -> None:
        store(self.anomalies[i], broadcast4(self.anomaly))
        self.flags[i] = ALARM * (self.anomaly > 1.0)

    @noinline
    def learn(self) -> None:
        """Fit the filter, and set the limits by running the baseline through all that later samples will meet."""
        baseline, whitener, calibration = self.baseline, self.whitener, self.calibration
        optimism = self.fitter.fit(baseline, whitener)
        has_memory = maximum(whitener.drifts, float(min(whitener.order, 1)))
        unpredicted = minimum(whitener.error_deviation() / whitener.deviation, 1.0)
        calibration.begin(
            has_memory, maximum(unpredicted * unpredicted, whitener.drifts), baseline.correlation_time()
        )
        for is_first_pass in (True, False):
            self.features.start(whitener.mean, whitener.deviation, whitener.drifts, baseline.length)
            for n in range(baseline.count):
                self.healthy[0] = baseline.at(n)
                self.find_features(self.healthy, baseline.spacings[n] if n else math.inf, optimism)
                if is_first_pass:
                    calibration.learn_centres(self.features.of(0))
                else:
                    calibration.learn_spreads(self.features.of(0))
        self.charts.set_limits(calibration)
        baseline.discard()

    def nanoseconds(self) -> float:
        return 50.0

    def metrics(self) -> dict[str, Any]:
        left = max(self.baseline.length - self.baseline.seen, 0)
        return {"alarm": self.anomaly > 1.0, "alarms": self.alarms, "baseline_left": left}
