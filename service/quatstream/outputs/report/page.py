"""Charts as one HTML file that needs no network. Users' text reaches it only as escaped HTML."""

from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import msgspec

from quatstream.protocol.rows import Array
from quatstream.sources.notes import printable


class Line(NamedTuple):
    name: str
    """Plotly reads it as markup, so a user's text belongs in the chart's heading instead."""
    x: Array
    y: Array


class Chart(NamedTuple):
    heading: str
    before: Line
    after: Line
    unit: str = ""


def _text(text: str) -> str:
    return escape(printable(text))


def _drawn(chart: Chart) -> dict[str, Any]:
    lines = [{"name": name, "x": x.tolist(), "y": y.tolist()} for name, x, y in (chart.before, chart.after)]
    return {"unit": chart.unit, "lines": lines}


def render(
    title: str, summary: Sequence[str], details: Sequence[str], charts: Sequence[Chart], rows_a_bin: int
) -> bytes:
    """`details` tell how the file was read, and `rows_a_bin` how far its samples were thinned."""
    thinned = f"Lines join the lowest and the highest value of every {rows_a_bin:,} samples. "
    page = Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        title=_text(title),
        summary="".join(f"<p>{_text(line)}</p>" for line in summary),
        details="".join(f"<li>{_text(line)}</li>" for line in details),
        thinned=thinned if rows_a_bin > 1 else "",
        sections="".join(
            f'<section><h2>{_text(chart.heading)}</h2><div class="chart"></div></section>' for chart in charts
        ),
        charts=msgspec.json.encode(list(map(_drawn, charts))).decode(),
        plotly=files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8"),
    )
    return page.encode()
