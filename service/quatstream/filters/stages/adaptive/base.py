"""The interface of an adaptive filter."""

from abc import abstractmethod

from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import Part
from quatstream.filters.compiler.vectors import Vector
from quatstream.filters.primitives.algebra import first_lanes

IDLE, STATIONARY, CHANGING = range(3)
"""What a model makes of its system: that there is none, that it is time-invariant, or that it is changing."""


class AdaptiveFilter(Part):
    """It predicts a baseline, such as the last sample, plus what its weights make of x."""

    width: int
    lanes: int
    adapt: bool
    leakage: float
    truth: Values = None
    """The true weights, if they were given."""

    @property
    def has_truth(self) -> bool:
        return self.truth is not None

    @property
    def leaks(self) -> bool:
        return self.leakage > 0.0

    @property
    def expert_count(self) -> int:
        """Outputs of its experts that are kept with each prediction, to be scored when the target comes."""
        return 0

    @abstractmethod
    def apply(self, x: Values) -> None:
        """Apply the weights to x. The other methods are about the x that they were last applied to."""

    @abstractmethod
    def predict(self, baseline: Vector, expert_outputs: Samples) -> Vector: ...

    @abstractmethod
    def learn(
        self,
        x: Values,
        baseline: Vector,
        target: Vector,
        expert_outputs: Samples,
        lag: int,
        step_power: float,
        is_complete: bool,
    ) -> float:
        """Update the weights, as x should have given `target`. Returns that sample's weight, from 0 to 1.

        The prediction was made `lag` samples ago, and the signal's last step had `step_power`. x `is_complete` if
        it holds no imputed input.
        """

    @abstractmethod
    def excess(self, x: Values) -> Vector:
        """What the true weights make of x, less what these do."""

    @abstractmethod
    def forget(self) -> None:
        """Discard the past training samples. The weights stay until the next ones replace them."""

    @abstractmethod
    def is_holding(self) -> bool:
        """Whether it predicts the baseline alone, as a jump is in the window and would pass for speed."""

    def visible(self, sample: Vector) -> Vector:
        """Quaternion arithmetic gives a 3D signal a real part, which is learned from but not returned."""
        return sample if self.width == self.lanes else sample * first_lanes(self.width)


class SystemModel(AdaptiveFilter):
    """An adaptive filter that models the system between two signals."""

    def is_holding(self) -> bool:
        return False

    @abstractmethod
    def dc_response(self, x: Values) -> Vector:
        """Its output for an input that has stood at x for ever."""

    @abstractmethod
    def status(self) -> int:
        """IDLE, STATIONARY or CHANGING."""
