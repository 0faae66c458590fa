"""The speed of `clean` on whole files, beside a peer."""

import numpy as np
import polars as pl
from skimage import data

import quatstream
from benchmarks import photos
from benchmarks.everyday import wavy
from benchmarks.release import python
from benchmarks.report import Row, best_times

_POLARS = (
    "import sys, polars as pl; "
    "pl.read_csv(sys.argv[1]).with_columns(pl.exclude('t').ewm_mean(alpha=0.1))"
    ".write_csv(sys.argv[2], float_precision=6)"
)


def write_table(path, count):
    columns = {"t": np.arange(count) / 100, **dict(zip("xyz", wavy(count, 3).T, strict=True))}
    pl.DataFrame(columns).write_csv(path, float_precision=6)


def rows(folder):
    table, out = folder / "million.csv", folder / "out.csv"
    write_table(table, 1_000_000)

    def clean():
        out.unlink(missing_ok=True)
        python("-m", "quatstream", "clean", table, "-o", out)

    ours, theirs = best_times(clean, lambda: python("-c", _POLARS, table, out), rounds=4, turn_s=0.01)
    yield Row.time(
        "`quatstream clean`, a million rows", ours, "polars: read, `ewm_mean`, write", theirs, "s", 4, 2
    )
    picture = photos.noisy(np.tile(data.coffee(), (3, 3, 1))[:, :1667].astype(float), 20)
    calls = lambda: quatstream.clean(picture), lambda: photos.non_local_means(picture, 20, 0.6)
    ours, theirs = best_times(*calls, rounds=2, turn_s=0.01)
    yield Row.speed("`clean`, a 2-megapixel photograph", ours, "non-local means", theirs, "s", 3, 10)
