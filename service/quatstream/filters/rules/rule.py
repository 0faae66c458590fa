"""What every update rule is."""

from abc import abstractmethod
from typing import NamedTuple

from quatstream.filters.compiler.spans import Values
from quatstream.filters.compiler.stage import Part, python_only, state
from quatstream.filters.compiler.vectors import Vector
from quatstream.filters.primitives.products import add_outer, real_product
from quatstream.protocol.rows import Array


class ScaledWeights(NamedTuple):
    """Some weights as they are stored, and the factor with which they count."""

    weights: Array
    factor: float = 1.0
    is_real: bool = False
    """Whether they weigh the real regressor, whatever the algorithm's own is. Those may be of its newest part only."""


class Weighted(Part):
    weight_count: int
    weights: Values = state(lambda self: self.weight_count)

    @python_only
    def scaled_weights(self) -> list[ScaledWeights]:
        """What `Filter.weights` is the sum of."""
        return [ScaledWeights(self.weights)]

    @python_only
    def adopt(self, weights: Array) -> None:
        self.weights[:] = weights


class Rule(Weighted):
    """A rule is given whichever of the configuration's fields it declares, with 0 for one that was left out."""

    size: int
    """Values in x."""
    step: float
    outlier_score: float = state(signed=False, key="doubt")
    """From 0 to 1: how far the rule took its last error for an outlier. "auto" heeds it in all its experts."""

    @classmethod
    def auto_step(cls, normalised_step: float) -> float:
        """The `step` to run with under "auto"."""
        return normalised_step

    @abstractmethod
    def response(self, weights: Values, x: Values) -> Vector:
        """The estimate that these weights make of x."""

    @abstractmethod
    def learn(self, x: Values, target: Vector, error: Vector, divisor: float) -> None:
        """`divisor` normalises the step. It is 1 for the paper's own equations, and else at least x . x."""

    def estimate(self, x: Values) -> Vector:
        return self.response(self.weights, x)

    @python_only
    def pass_nanoseconds(self) -> float:
        """A rough cost of one pass over the weights, of which "auto" makes some more."""
        return 0.1 * self.weight_count

    def nanoseconds(self) -> float:
        return self.pass_nanoseconds()


class RealRule(Rule):
    """A rule on the real regressor: estimate = W^T x."""

    lanes: int

    def response(self, weights: Values, x: Values) -> Vector:
        return real_product(weights, x, self.lanes)

    def add(self, x: Values, e: Vector) -> None:
        """W <- W + x e^T."""
        add_outer(self.weights, x, 1.0, e, self.lanes)
