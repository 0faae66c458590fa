"""The charts of one filter's run: signal and output for each axis, and the learning curve."""

from collections.abc import Sequence

import numpy as np

from quatstream.filters.config import Config
from quatstream.outputs.report.page import Chart, Line
from quatstream.outputs.report.summary import baseline_name
from quatstream.outputs.report.thinning import Bins, Extremes
from quatstream.protocol.rows import Array, Result
from quatstream.sources.blocks import Block

_CURVE_POINTS = 200
_OUTPUT_NAMES = {
    "predict": "output (forecast of this sample)",
    "denoise": "output (cleaned)",
    "identify": "output (modelled)",
    "cancel": "output (cleaned)",
}


class Traces:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.extremes = Extremes(2 * config.width)
        self._energies = Bins(np.add, 3, 0.0)
        self._past = np.full((config.horizon, config.width), np.nan)
        self._sum, self._known = np.zeros(config.width), 0

    def add(self, block: Block, result: Result) -> None:
        given = block.input if block.desired is None else block.desired
        # As the filter saw it: an orientation with its sign aligned, and NaN wherever a sample was missing.
        target = result.estimate + result.error
        signal = target if self._config.signal == "orientation" else given
        naive = self._mean_so_far(target) if self._config.two_signals else self._last_known(target)
        # Forecasts made before the first sample are zeros, which would flatten a signal with an offset.
        forecast = np.where(np.isnan(naive), np.nan, result.estimate)
        shown = np.hstack([signal, forecast if self._config.mode == "predict" else result.output])
        self.extremes.add(shown)
        errors = np.square([result.error, target - naive]).sum(axis=2).T
        scored = ~np.isnan(errors).any(axis=1, keepdims=True)
        self._energies.add(np.hstack([np.where(scored, errors, 0.0), scored]))

    def _last_known(self, target: Array) -> Array:
        rows = np.concatenate([self._past, target])
        filled = rows[np.maximum.accumulate(np.where(np.isnan(rows[:, 0]), 0, np.arange(len(rows))))]
        self._past = filled[len(target) :]
        return filled[: len(target)]

    def _mean_so_far(self, target: Array) -> Array:
        sums = np.cumsum(np.vstack([self._sum, np.nan_to_num(target)]), axis=0)
        counts = np.cumsum(np.append(self._known, ~np.isnan(target[:, 0])))
        self._sum, self._known = sums[-1], int(counts[-1])
        means: Array = sums[:-1] / np.where(counts[:-1], counts[:-1], np.nan)[:, None]
        return means

    def learning_curve(self, points: int) -> tuple[Array, Array]:
        """The middle sample of each stretch, and the filter's and the baseline's mean square error in dB."""
        bins = self._energies
        starts = np.arange(0, len(bins.values), max(1, len(bins.values) // points))
        sums = np.add.reduceat(bins.values, starts)
        edges = np.append(starts * bins.rows_a_bin, bins.rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (edges[:-1] + edges[1:] + 1) / 2, 10 * np.log10(sums[:, :2] / sums[:, 2:])

    def charts(self, headings: Sequence[str]) -> list[Chart]:
        """`headings` names the signal's axes, in the order of its rows."""
        config = self._config
        x, values = self.extremes.points()
        names = "desired" if config.two_signals else "input", _OUTPUT_NAMES[config.mode]
        charts = [
            Chart(
                heading, Line(names[0], x, values[:, axis]), Line(names[1], x, values[:, config.width + axis])
            )
            for axis, heading in enumerate(headings)
        ]
        x, errors = self.learning_curve(_CURVE_POINTS)
        naive = Line("the mean so far" if config.two_signals else baseline_name(config), x, errors[:, 1])
        heading = "Learning curve: mean square error (lower is better)"
        return [*charts, Chart(heading, naive, Line("filter", x, errors[:, 0]), "dB")]
