"""`identify` and `cancel`: read both signals, model the one from the other, answer with the model or what is left."""

from quatstream.filters.chains.chain import Answers, Chain, Signal
from quatstream.filters.chains.learning import configured, learner, plain_stretch
from quatstream.filters.stages.plain import PlainResponse
from quatstream.filters.stages.regressors.centred import Centred
from quatstream.filters.stages.regressors.regressor import Raw
from quatstream.filters.stages.response import CentredResponse, RawResponse
from quatstream.filters.stages.scoring.baselines import RunningMean


def respond(chain: Chain) -> None:
    targets = chain.read().samples
    inputs, known = chain.read_input()
    given = {"inputs": inputs.with_past(chain.shape.depth), "targets": targets, "known": known}
    stage: PlainResponse | RawResponse | CentredResponse
    if (stretch := plain_stretch(chain)) is not None:
        stage = PlainResponse(**given, stretch=stretch)
    elif chain.config.is_auto:
        stage = CentredResponse(**given, regressor=configured(Centred, chain), learner=learner(chain))
    else:
        stage = RawResponse(**given, regressor=configured(Raw, chain), learner=learner(chain))
    estimates, excess = chain.add(stage).estimates, getattr(stage, "excess", None)
    cancels = chain.config.mode == "cancel"
    chain.answer(
        Answers(Signal(targets, known), estimates, estimates, RunningMean(), excess, subtracts=cancels)
    )
