"""How a gradient algorithm meets a covariance: its modes, its step bounds, and a step to recommend.

Why h = 0 gives the least eigenvalue spread whenever C_ext has full rank: an eigenvector of C_ext stays one when its
quaternions are multiplied from the right by i, j or k, and over those four vectors G_ext^-1 averages to a constant.
So the largest eigenvalue of G_ext C_ext is at least that of C_ext over this constant, and the smallest at most.
"""

import math

import numpy as np

from quatstream.analysis.algebra import extended_covariance, regressor_gain, significant
from quatstream.analysis.models import MeanSquareModel
from quatstream.analysis.moments import Moments
from quatstream.analysis.report import MaxStep
from quatstream.protocol.rows import Array


class Dynamics:
    """`modes` are the eigenvalues of G_ext C_ext above zero. `model` is None where none applies."""

    def __init__(self, moments: Moments) -> None:
        config = moments.config
        real, imaginary = config.gains
        gains = np.array([real, imaginary, imaginary, imaginary])
        self._moments, self._boost = moments, regressor_gain(config.rule)
        self.model: MeanSquareModel | None = None
        # With h = 0 a widely linear filter is the real-regressor filter in other coordinates.
        if config.rule.regressor == "real" or (self._boost > 1 and real == imaginary):
            eigenvalues, self._vectors = np.linalg.eigh(moments.covariance)
            self._excited = significant(eigenvalues) > 0
            gains = gains[4 - config.width :]
            self.model = MeanSquareModel(self._boost * eigenvalues[self._excited], gains)
            modes = np.outer(gains, self.model.eigenvalues).ravel()
        else:
            extended = extended_covariance(moments.covariance, config.rule.regressor)
            root = np.repeat(np.sqrt(gains), len(extended) // 4)
            modes = significant(np.linalg.eigvalsh(root[:, None] * extended * root))
        self.modes: Array = modes[modes > 0]
        self._gain = float(gains.max())

    def bounds(self) -> MaxStep:
        recording = self._moments.recording
        paper, paper_eigenvalue = self.model.paper_bounds() if self.model else (None, None)
        return MaxStep(
            mean=2 / self.modes.max(),
            paper=paper,
            paper_eigenvalue=paper_eigenvalue,
            exact=self.model.step_for(math.inf) if self.model else None,
            peak=2 / (self._gain * self._boost * recording.peak_energy) if recording else None,
        )

    def recommend(self, misadjustment: float, bounds: MaxStep) -> tuple[float, str | None]:
        """The step, and the margin that held it below the one asked for, if any did."""
        steps: dict[str | None, float] = {}
        if self.model and bounds.exact:
            steps[None] = self.model.step_for(misadjustment)
            steps["a third of the exact bound, as real input is neither independent nor Gaussian"] = (
                bounds.exact / 3
            )
        else:
            # For a small step, any regressor gives a channel the load mu Tr(G_ext C_ext) / 8 on average.
            steps[None] = 8 * misadjustment / (1 + misadjustment) / float(self.modes.sum())
            power = self._boost * float(self._moments.covariance.trace())
            steps["half of a step that is sure to be stable on Gaussian input"] = 1 / (3 * self._gain * power)
        if bounds.peak:
            steps["half of the step at which the loudest samples would overshoot"] = bounds.peak / 2
        margin = min(steps, key=steps.__getitem__)
        return steps[margin], margin

    def start(self, system: Array | None) -> tuple[Array, float]:
        """s_c(0) for a system W, and the squared weights that the input never reaches. Needs `model`.

        With no system, weights of unit norm are spread evenly over the channels and the eigenvectors.
        """
        channels, rank = self._moments.config.width, int(self._excited.sum())
        if system is None:
            return np.full((channels, rank), 1 / (channels * rank)), 0.0
        squares = np.square(system.T @ self._vectors) / self._boost
        reached = np.outer(np.arange(4) >= 4 - channels, self._excited)
        return squares[reached].reshape(channels, rank), float(squares[~reached].sum())
