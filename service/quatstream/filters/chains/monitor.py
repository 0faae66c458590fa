"""`monitor`: read, forecast as `predict` does, chart the samples against the baseline, answer."""

from quatstream.filters.chains.chain import Chain
from quatstream.filters.chains.predict import forecast_results
from quatstream.filters.stages.monitor.baseline import Baseline
from quatstream.filters.stages.monitor.charts import Charts
from quatstream.filters.stages.monitor.features import Features
from quatstream.filters.stages.monitor.fitting import LeastSquaresFit
from quatstream.filters.stages.monitor.limits import Calibration
from quatstream.filters.stages.monitor.monitor import Monitor
from quatstream.filters.stages.monitor.whitening import Whitener


def monitor(chain: Chain) -> None:
    config, signal = chain.config, chain.read()
    forecasts = forecast_results(chain, signal, chain.timing(signal) if chain.clock else None)
    stage = Monitor(
        samples=signal.samples,
        known=signal.known,
        baseline=Baseline(length=config.baseline, width=config.width),
        fitter=LeastSquaresFit(width=config.width),
        whitener=Whitener(width=config.width),
        features=Features(),
        calibration=Calibration(),
        charts=Charts(sensitivity=config.sensitivity),
    )
    chain.add(stage)
    chain.write(forecasts._replace(flags=stage.flags, extras=stage.anomalies))
