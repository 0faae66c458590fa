"""Models how one signal drives another: answer from the input, then learn from the desired sample."""

from quatstream.filters.kernels.spans import Rows, Samples, Values
from quatstream.filters.kernels.stage import column, scratch
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import Vector
from quatstream.filters.stages.learners.learner import Learner
from quatstream.filters.stages.regressors.centred import Centred
from quatstream.filters.stages.regressors.regressor import Raw


class _Response(Stage):
    inputs: Rows
    targets: Samples
    known: Values
    learner: Learner
    estimates: Samples = column()
    excess: Samples = column()
    note: Samples = scratch(lambda self: self.learner.note_length)

    def respond(self, i: int, x: Values, anchor: Vector, whole: bool) -> float:
        """Returns how much of a sample it learned."""
        learner = self.learner
        learner.weigh(x)
        self.estimates[i] = learner.answer(anchor, self.note)
        if self.known[i] and learner.has_truth:
            self.excess[i] = learner.excess(x)
        if self.known[i] and learner.adapt:
            return learner.learn(x, anchor, self.targets[i], self.note, 0, 0.0, whole)
        return 0.0


class RawResponse(_Response):
    """On the samples as they are."""

    regressor: Raw

    def run(self, tile: Tile) -> None:
        for i in range(tile.count):
            anchor = self.regressor.build(self.inputs, i, tile.start)
            self.respond(i, self.regressor.x, anchor, True)


class CentredResponse(_Response):
    """On both signals less their running means."""

    specialised = True

    regressor: Centred

    def run(self, tile: Tile) -> None:
        regressor = self.regressor
        for i in range(tile.count):
            whole = regressor.admit(self.inputs, i, self.known[i] != 0.0)
            anchor = regressor.build(self.inputs, i, tile.start)
            weight = self.respond(i, regressor.x, anchor, whole)
            if self.known[i] and self.learner.adapt:
                regressor.follow(self.targets[i], weight)
