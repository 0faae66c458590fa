"""Models how one signal drives another: answer from the input, then learn from the desired sample."""

from quatstream.filters.kernels.spans import Rows, Samples, Values
from quatstream.filters.kernels.stage import column, scratch
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import Vector, spread4
from quatstream.filters.stages.learners.fixed import Fixed
from quatstream.filters.stages.learners.learner import Model
from quatstream.filters.stages.regressors.centred import Centred
from quatstream.filters.stages.regressors.regressor import Raw


class _Response(Stage):
    inputs: Rows
    targets: Samples
    known: Values
    learner: Model
    estimates: Samples = column()
    excess: Samples = column()
    note: Samples = scratch(0)
    """Answers are judged at once, so a learner has nothing to note."""

    def respond(self, i: int, x: Values, wanted: Vector, whole: bool) -> tuple[Vector, float]:
        """Returns what the learner makes of x, and how much of a sample it then learned."""
        learner, zero = self.learner, spread4(0.0)
        learner.weigh(x)
        answer = learner.answer(zero, self.note)
        if self.known[i] and learner.has_truth:
            self.excess[i] = learner.excess(x)
        if self.known[i] and learner.adapt:
            return answer, learner.learn(x, zero, wanted, self.note, 0, 0.0, whole)
        return answer, 0.0


class RawResponse(_Response):
    """On the samples as they are."""

    regressor: Raw
    learner: Fixed

    def run(self, tile: Tile) -> None:
        for i in range(tile.count):
            self.regressor.build(self.inputs, i, tile.start)
            self.estimates[i] = self.respond(i, self.regressor.x, self.targets[i], True)[0]


class CentredResponse(_Response):
    """On both signals less their running means."""

    specialised = True

    inputs_known: Values
    moved: Values = None
    """1 where the inputs have just been shifted."""
    keeps_level: bool
    zero_input: bool
    """Whether the level kept is what the target's would be with the input at 0, and not its mean."""
    regressor: Centred
    cleaned: Samples = column()
    """The target less what the input explains of it, if the level is kept."""

    @property
    def can_move(self) -> bool:
        return self.moved is not None

    def run(self, tile: Tile) -> None:
        regressor, learner = self.regressor, self.learner
        for i in range(tile.count):
            if self.can_move and self.moved[i]:
                regressor.start_afresh()
                learner.forget()
            whole = regressor.admit(self.inputs, i, self.inputs_known[i] != 0.0)
            mean, target = regressor.build(self.inputs, i, tile.start), self.targets[i]
            steady_part = learner.steady_response(regressor.means) if self.zero_input else spread4(0.0)
            answer, weight = self.respond(i, regressor.x, target - mean, whole)
            self.estimates[i] = mean + answer
            if self.keeps_level:
                self.cleaned[i] = target - (answer + steady_part)
            if self.known[i] and learner.adapt:
                regressor.follow(target, target - mean - answer, weight, learner.status())
