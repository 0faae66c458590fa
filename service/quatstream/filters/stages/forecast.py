"""Adaptive linear prediction of a signal from its own past, `lag` samples ahead:

    forecast(n + lag) = baseline(n) + W^T x(n)

At each sample it learns from the forecast that has come due, and then issues the next.
"""

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import column, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import Vector, cold_path, squared_norm
from quatstream.filters.primitives.algebra import dot
from quatstream.filters.stages.adaptive.base import AdaptiveFilter
from quatstream.filters.stages.limiter import Limiter
from quatstream.filters.stages.regressors.delay_line import DelayLine
from quatstream.filters.stages.regressors.regressor import Regressor

KNOWN, RESTART, FORGET = 1.0, 2.0, 3.0
"""What `known` may say of a sample. The last two make it the first of the history, and FORGET also discards the
training samples before it."""


class Forecast(Stage, key="forecast"):
    specialised = True

    samples: Samples
    known: Values
    lag: int
    history: DelayLine
    regressor: Regressor
    predictor: AdaptiveFilter
    limiter: Limiter
    forecasts: Samples = column(past=lambda self: self.lag)
    """Of sample i + lag, made at sample i."""
    excess: Samples = column()
    expert_history: Samples = state(lambda self: self.lag * self.predictor.expert_count, key="notes")

    def run(self, tile: Tile) -> None:
        history, regressor, predictor, lag = self.history, self.regressor, self.predictor, self.lag
        x, slot = regressor.x, tile.start % lag
        history.fill(self.samples, tile.count)
        baseline = regressor.build(history.line, -lag, tile.start)
        predictor.apply(x)
        for i in range(tile.count):
            expert_outputs = self.expert_history + slot * predictor.expert_count
            slot = slot + 1 if slot + 1 < lag else 0
            is_trainable = True
            if self.known[i] == KNOWN and history.is_unbroken(lag):
                history.count_known()
            else:
                cold_path()
                is_trainable = self.admit(i, baseline)
            if predictor.has_truth and self.known[i]:
                self.excess[i] = predictor.excess(x)
            if is_trainable and predictor.adapt:
                step_power = squared_norm(self.samples[i] - history.at(i - 1))
                predictor.learn(x, baseline, self.samples[i], expert_outputs, lag, step_power, True)
            baseline = regressor.build(history.line, i, tile.start)
            predictor.apply(x)
            forecast = predictor.predict(baseline, expert_outputs)
            if self.limiter.enabled:
                self.limiter.advance(self.samples[i], self.known[i] > 0.0, 1.0, float(lag))
                forecast = self.limiter.limit(forecast, float(lag), history.age)
            self.forecasts[i] = forecast
            if lag > 1:  # Or else the regressor of the forecast that is due next is still in place.
                baseline = regressor.build(history.line, i + 1 - lag, tile.start)
                predictor.apply(x)

    @noinline
    def admit(self, i: int, baseline: Vector) -> bool:
        """Take an item into the history at a start, or in or after a gap. Returns whether to learn from it."""
        history, predictor, x = self.history, self.predictor, self.regressor.x
        if not self.known[i]:
            history.conceal(i, self.forecasts[i - 1], baseline, self.lag, dot(x, x))
            return False
        if self.known[i] > KNOWN:
            if self.known[i] == FORGET and history.age > 0 and predictor.adapt:
                predictor.forget()
            history.age = 0
        # "auto" learns neither from its padded start, nor from the large error at the end of a gap.
        is_trainable = not history.edge_pads or (history.age >= self.lag and history.gap <= 1)
        history.accept(i, self.forecasts[i - 1], self.lag)
        return is_trainable
