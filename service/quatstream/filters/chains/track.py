"""`track`: read, run the bank of Kalman filters, smooth or forecast if asked to, answer."""

import math

from quatstream.filters.chains.chain import TURNS, Chain, Results, Signal, Timing
from quatstream.filters.chains.predict import forecast_ahead
from quatstream.filters.compiler.spans import Samples
from quatstream.filters.stages.scoring.baselines import LastSample
from quatstream.filters.stages.scoring.score import RUNAWAY
from quatstream.filters.stages.track.bank import Bank
from quatstream.filters.stages.track.confidence import ConfidenceModel
from quatstream.filters.stages.track.jumps import JumpDetector
from quatstream.filters.stages.track.models import averaging_table, model_table, transition_table
from quatstream.filters.stages.track.outputs import Kinematics, NewestRow, RemoveJumps, RestoreJumps
from quatstream.filters.stages.track.scale import NoiseScale
from quatstream.filters.stages.track.smoother import LONGEST_LAG, Smoother
from quatstream.filters.stages.track.tracker import Tracker
from quatstream.protocol.extrapolation import horizon_of

_SETTLING = 32
"""With `lookahead`, rates use the usual step as it was known this many items later."""


def track(chain: Chain) -> None:
    config, signal = chain.config, chain.read()
    wait, timing = config.lookahead, chain.timing(signal)
    tracker = _tracker(chain, signal, timing)
    source = _smoother(chain, tracker) if tracker.describes else tracker
    outputs, forecast_deviations = source.positions, None
    if config.horizon or config.horizon_s:
        outputs, forecast_deviations = _forecast(chain, source, timing)
    rest = max(wait - LONGEST_LAG, 0)
    kinematics = Kinematics(
        positions=source.positions.ago(rest),
        velocities=source.velocities.ago(rest),
        accelerations=source.accelerations.ago(rest),
        deviations=source.deviations.ago(rest),
        forecast_deviations=forecast_deviations,
        verdicts=source.verdicts.ago(rest),
        periods=timing.periods.ago(max(wait - _SETTLING, 0)),
        is_orientation=tracker.is_orientation,
    )
    chain.add(kinematics)
    late, estimates = Signal(tracker.aligned, signal.known).ago(wait), tracker.estimates.ago(wait)
    chain.write(
        Results(
            late,
            estimates,
            outputs.ago(rest),
            LastSample(lag=1),
            flags=kinematics.flags,
            extras=kinematics.extras,
        )
    )
    chain.add(NewestRow(width=config.width, horizon=horizon_of(dict(config))))


def _tracker(chain: Chain, signal: Signal, timing: Timing) -> Tracker:
    config = chain.config
    tracker = Tracker(
        samples=signal.samples,
        known=signal.known,
        elapsed=timing.elapsed,
        omitted=chain.clock and chain.clock.omitted,
        rows=chain.clock and chain.clock.rows,
        axes=config.width,
        is_orientation=chain.kind == "orientation",
        turn=TURNS.get(chain.kind, 0.0),
        max_gap=config.max_gap,
        adapt=config.adapt,
        describes=config.lookahead > 0 or config.smoothness != 1.0,
        bank=Bank(
            axes=config.width,
            models=model_table(),
            averaging=averaging_table(),
            usual_transitions=transition_table(),
        ),
        jumps=JumpDetector(adapt=config.adapt),
        scale=NoiseScale(axes=config.width),
        confidence=ConfidenceModel(),
    )
    return chain.add(tracker)


def _smoother(chain: Chain, tracker: Tracker) -> Smoother:
    smoother = Smoother(
        given=tracker.aligned,
        given_positions=tracker.positions,
        given_verdicts=tracker.verdicts,
        reaches=tracker.reaches,
        given_steps=tracker.steps,
        given_noises=tracker.noises,
        given_scales=tracker.scales,
        given_models=tracker.models,
        lag=min(chain.config.lookahead, LONGEST_LAG),
        smoothness=chain.config.smoothness,
    )
    return chain.add(smoother)


def _forecast(chain: Chain, source: Tracker | Smoother, timing: Timing) -> tuple[Samples, Samples]:
    """The adaptive predictor's forecasts of the track, and their deviations from it."""
    smooth = RemoveJumps(positions=source.positions, velocities=source.velocities, verdicts=source.verdicts)
    chain.add(smooth)
    ahead = forecast_ahead(chain, Signal(smooth.continuous, smooth.known), timing)
    restored = RestoreJumps(
        forecasts=ahead.outputs,
        offsets=smooth.offsets,
        known=smooth.known,
        positions=source.positions,
        velocities=source.velocities,
        periods=timing.periods,
        horizon=chain.config.horizon,
        horizon_s=chain.config.horizon_s or 0.0,
        runaway=RUNAWAY if chain.config.can_diverge else math.inf,
    )
    return chain.add(restored).outputs, ahead.extras
