"""`denoise`: read, follow the level, forecast around it, put part of the error back, answer."""

from quatstream.filters.chains.chain import Answers, Chain, Signal
from quatstream.filters.chains.learning import configured
from quatstream.filters.chains.predict import forecast, regressor_for
from quatstream.filters.stages.denoise.levels import Levels
from quatstream.filters.stages.denoise.noise import NoiseProbe
from quatstream.filters.stages.denoise.shrink import Shrink
from quatstream.filters.stages.regressors.levelled import Levelled
from quatstream.filters.stages.scoring.baselines import LastSample
from quatstream.filters.stages.time.grid import OffGrid, OntoGrid
from quatstream.filters.stages.time.stamps import StampJudge


def denoise(chain: Chain) -> None:
    signal = chain.read()
    if chain.clock is None:
        chain.answer(_cleaned(chain, signal))
        return
    judge = chain.add(StampJudge(samples=signal.samples, known=signal.known, stamped=chain.clock.stamped))
    grid = chain.add(OntoGrid(samples=signal.samples, known=signal.known, elapsed=judge.elapsed))
    answers, wait = _cleaned(chain, Signal(grid.moved, signal.known)), chain.config.lookahead
    estimates, outputs = (
        chain.add(OffGrid(source=source.with_past(1), lateness=grid.lateness.ago(wait)).named(name)).moved
        for source, name in ((answers.estimates, "timed_estimates"), (answers.outputs, "timed_outputs"))
    )
    chain.answer(answers._replace(signal=signal.ago(wait), estimates=estimates, outputs=outputs))


def _cleaned(chain: Chain, signal: Signal) -> Answers:
    config, levels = chain.config, None
    if config.is_auto and config.image_width is None:
        levels = chain.add(Levels(samples=signal.samples, known=signal.known, adapt=config.adapt))
    regressor = regressor_for(
        chain, configured(Levelled, chain, levels=levels and levels.levels.with_past(1))
    )
    forecasts, excess = forecast(chain, signal, regressor)
    shrink = Shrink(
        samples=signal.samples,
        known=signal.known,
        predictions=forecasts.ago(1),
        floors=levels and levels.rates.ago(1),
        noise_variance=-1.0 if config.noise_std is None else config.noise_std**2,
        is_image=config.image_width is not None,
        probe=NoiseProbe(),
    )
    return Answers(signal, forecasts.ago(1), chain.add(shrink).cleaned, LastSample(lag=1), excess)
