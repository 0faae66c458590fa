"""`run --plot`: one HTML file that needs no network. Users' text reaches it only as escaped HTML."""

from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, BinaryIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from quatstream.cli.run_summary import baseline_name
from quatstream.cli.run_traces import Traces
from quatstream.filters.config import Config
from quatstream.protocol.rows import Result
from quatstream.sources.blocks import Block
from quatstream.sources.notes import printable

_CURVE_POINTS = 200
_OUTPUT_NAMES = {
    "predict": "output (forecast of this sample)",
    "denoise": "output (cleaned)",
    "identify": "output (modelled)",
    "cancel": "output (cleaned)",
}


def _text(text: str) -> str:
    return escape(printable(text))


def _line(name: str, x: NDArray[Any], y: NDArray[Any]) -> dict[str, Any]:
    return {"name": name, "x": x.tolist(), "y": y.tolist()}


class Report:
    def __init__(self, file: BinaryIO, config: Config, title: str, headings: Sequence[str]) -> None:
        """`headings` names the signal's axes, in the order of its rows."""
        self._file, self._config, self._title, self._headings = file, config, title, headings
        self._traces = Traces(config)

    def write(self, block: Block, result: Result) -> None:
        self._traces.add(block, result)

    def _charts(self) -> list[dict[str, Any]]:
        config, lows, highs = self._config, self._traces.lows, self._traces.highs
        values, x = lows.values, np.arange(len(lows.values)) * lows.rows_a_bin + 1.0
        if lows.rows_a_bin > 1:
            values = np.stack([lows.values, highs.values], axis=1).reshape(-1, 2 * config.width)
            x = np.stack([x, np.minimum(x + lows.rows_a_bin // 2, lows.rows)], axis=1).ravel()
        signal = "desired" if config.two_signals else "input"
        charts: list[dict[str, Any]] = [
            {
                "lines": [
                    _line(signal, x, values[:, axis]),
                    _line(_OUTPUT_NAMES[config.mode], x, values[:, config.width + axis]),
                ]
            }
            for axis in range(config.width)
        ]
        x, errors = self._traces.learning_curve(_CURVE_POINTS)
        naive = "the mean so far" if config.two_signals else baseline_name(config)
        return [
            *charts,
            {"unit": "dB", "lines": [_line(naive, x, errors[:, 1]), _line("filter", x, errors[:, 0])]},
        ]

    def finish(self, summary: Sequence[str], details: Sequence[str]) -> None:
        headings = [*self._headings, "Learning curve: mean square error (lower is better)"]
        size = self._traces.lows.rows_a_bin
        thinned = (
            f"Lines join the lowest and the highest value of every {size:,} samples. " if size > 1 else ""
        )
        page = Template(files("quatstream.cli").joinpath("run_report.html").read_text("utf-8")).substitute(
            title=_text(self._title),
            summary="".join(f"<p>{_text(line)}</p>" for line in summary),
            details="".join(f"<li>{_text(line)}</li>" for line in details),
            thinned=thinned,
            sections="".join(
                f'<section><h2>{_text(h)}</h2><div class="chart"></div></section>' for h in headings
            ),
            charts=msgspec.json.encode(self._charts()).decode(),
            plotly=files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8"),
        )
        self._file.write(page.encode())
