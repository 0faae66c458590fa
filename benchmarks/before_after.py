"""Draw the README's picture: the recording of `quatstream demo --save`, through a live filter with nothing set.

python -m benchmarks.before_after
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from quatstream import Filter
from quatstream.cli.demo import spiky
from quatstream.sources.synthetic import lorenz

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "before-after.png"
SHOWN = slice(2000, 2900)


def main() -> None:
    before = spiky(lorenz(10_000))
    after = Filter(mode="denoise", signal="vector").process(before).output
    figure = Figure(figsize=(9, 2.4), dpi=100, layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, rows, title, colour in zip(
        panels,
        (before, after),
        ("Before", "After: live, with nothing set"),
        ("#6b7280", "#2563eb"),
        strict=True,
    ):
        axes.plot(np.arange(len(rows))[SHOWN], rows[SHOWN, 0], color=colour, linewidth=0.9)
        axes.set_title(title, loc="left")
        axes.set_xlabel("sample")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("x, of a generated 3D signal")
    figure.savefig(PICTURE)


if __name__ == "__main__":
    main()
