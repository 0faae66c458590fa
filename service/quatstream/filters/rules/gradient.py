"""The paper's update law:

    estimate = w^H u        w <- w + mu (g p + h p*),  p = u e*

It scales the real part of p by g + h and its imaginary parts by g - h: `gains` holds those factors.
"""

from quatstream.filters.compiler.spans import Values
from quatstream.filters.compiler.stage import scratch
from quatstream.filters.compiler.vectors import Vector
from quatstream.filters.primitives.products import (
    add_outer,
    add_quaternion_outer,
    involutions,
    quaternion_product,
)
from quatstream.filters.rules.rule import RealRule, Rule


class RealGradient(RealRule):
    """With a real regressor, the output channels are independent: W <- W + mu x (G e)^T."""

    gains: Vector

    def learn(self, x: Values, target: Vector, error: Vector, divisor: float) -> None:
        # The divisor comes last, so it scales x: that is the shortest way from it to the weights.
        add_outer(self.weights, x, 1.0 / divisor, error * (self.gains * self.step), self.lanes)


class QuaternionGradient(Rule):
    """In quaternion arithmetic, on u = q, or on u = col(q, q^i, q^j, q^k) if it is `wide`."""

    gains: Vector
    wide: bool
    pad: int
    u: Values = scratch(lambda self: self.weight_count * self.wide)

    def regressor(self, x: Values) -> Values:
        if not self.wide:
            return x
        involutions(self.u, x + self.pad)
        return self.u

    def response(self, weights: Values, x: Values) -> Vector:
        return quaternion_product(weights, self.regressor(x))

    def learn(self, x: Values, target: Vector, error: Vector, divisor: float) -> None:
        add_quaternion_outer(self.weights, self.regressor(x), error, self.gains * (self.step / divisor))

    def pass_nanoseconds(self) -> float:
        return 0.3 * self.weight_count
