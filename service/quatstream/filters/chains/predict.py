"""`predict`: read, forecast, write."""

from quatstream.filters.chains.chain import Chain, Results, Signal, Timing
from quatstream.filters.chains.learning import configured, plain_loop, predictor_for
from quatstream.filters.compiler.spans import Samples
from quatstream.filters.stages.forecast import Forecast
from quatstream.filters.stages.limiter import Envelope, Limiter, RunningMaximum
from quatstream.filters.stages.plain import PlainForecast
from quatstream.filters.stages.regressors.delay_line import DelayLine
from quatstream.filters.stages.regressors.differences import Differences
from quatstream.filters.stages.regressors.pixels import Pixels, neighbours, reach
from quatstream.filters.stages.regressors.regressor import Raw, Regressor
from quatstream.filters.stages.scoring.baselines import Given, LastSample
from quatstream.filters.stages.scoring.uncertainty import ForecastDeviation
from quatstream.filters.stages.time.constant_velocity import ConstantVelocity
from quatstream.filters.stages.time.forecast import MOST_PENDING, Pending, TimedForecast


def predict(chain: Chain) -> None:
    signal = chain.read()
    chain.write(forecast_ahead(chain, signal, chain.timing(signal) if _is_timed(chain) else None))


def _is_timed(chain: Chain) -> bool:
    return chain.clock is not None or chain.config.horizon_s is not None


def forecast_results(chain: Chain, signal: Signal, timing: Timing | None) -> Results:
    """Add the forecasts for `horizon` or `horizon_s`."""
    regressor, lag = regressor_for(chain, configured(Differences, chain)), chain.config.horizon
    if timing and _is_timed(chain):
        return _timed_forecast(chain, signal, regressor, timing)
    forecasts, excess = forecast(chain, signal, regressor)
    return Results(signal, forecasts.ago(lag), forecasts, LastSample(lag=lag), excess, warm_up=lag)


def forecast_ahead(chain: Chain, signal: Signal, timing: Timing | None) -> Results:
    """The same, with the forecasts' standard deviations as the extras."""
    results = forecast_results(chain, signal, timing)
    deviation = configured(
        ForecastDeviation,
        chain,
        targets=signal.samples,
        known=signal.known,
        estimates=results.estimates,
        periods=timing and timing.periods,
        warm_up=results.warm_up,
    )
    return results._replace(extras=chain.add(deviation).deviations)


def _timed_forecast(chain: Chain, signal: Signal, regressor: Regressor, timing: Timing) -> Results:
    predictor, lag = predictor_for(chain), max(chain.config.horizon, 1)
    stage = configured(
        TimedForecast,
        chain,
        samples=signal.samples,
        known=signal.known,
        elapsed=timing.elapsed,
        periods=timing.periods,
        horizon=lag,
        history=_history(chain, regressor, 2 * chain.shape.depth),
        regressor=regressor,
        predictor=predictor,
        constant_velocity=configured(ConstantVelocity, chain),
        limiter=_limiter(chain),
        pending=Pending(
            capacity=MOST_PENDING if chain.config.horizon_s else lag,
            size=chain.shape.size,
            expert_count=predictor.expert_count,
        ),
    )
    chain.add(stage)
    return Results(signal, stage.estimates, stage.forecasts, Given(predictions=stage.naive), stage.excess)


def regressor_for(chain: Chain, for_auto: Regressor) -> Regressor:
    """Returns `for_auto`, except that a numeric step takes the samples as they are, and an image the nearest pixels."""
    config = chain.config
    if config.image_width is not None:
        return configured(
            Pixels, chain, subtracts_baseline=config.is_auto, neighbours=neighbours(config.taps)
        )
    return for_auto if config.is_auto else configured(Raw, chain)


def forecast(chain: Chain, signal: Signal, regressor: Regressor) -> tuple[Samples, Samples]:
    """Add the forecasts of a signal, `horizon` items ahead. Returns them, and their excess over the true weights'."""
    config = chain.config
    depth = chain.shape.depth + config.horizon
    if config.image_width is not None:
        depth = reach(config.taps) * (config.image_width + 1) + 1
    given = {"samples": signal.samples, "known": signal.known, "history": _history(chain, regressor, depth)}
    if (loop := plain_loop(chain)) is not None:
        return chain.add(PlainForecast(**given, loop=loop).named("forecast")).forecasts, None
    stage = chain.add(
        Forecast(
            **given,
            lag=config.horizon,
            regressor=regressor,
            predictor=predictor_for(chain),
            limiter=_limiter(chain),
        )
    )
    return stage.forecasts, stage.excess


def _limiter(chain: Chain) -> Limiter:
    """A numeric step's forecast is left as it is, and so are those that are only a means to clean or are pixels."""
    config = chain.config
    return Limiter(
        enabled=config.is_auto and config.mode != "denoise" and config.image_width is None,
        upper=Envelope().named("upper_envelope"),
        lower=Envelope().named("lower_envelope"),
        excursion=RunningMaximum().named("excursion"),
    )


def _history(chain: Chain, regressor: Regressor, depth: int) -> DelayLine:
    edge_pads, corrects_gaps = chain.config.is_auto, isinstance(regressor, Differences)
    return DelayLine(
        lanes=chain.shape.lanes,
        depth=depth,
        edge_pads=edge_pads,
        corrects_gaps=corrects_gaps,
        error_growth=1.5 if chain.clock else 1.0,
    )
