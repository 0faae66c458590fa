"""Run every algorithm at its recommended step on every recording. Exits with 1 if any diverges.

python -m benchmarks.safe_steps --data DIR
"""

import argparse
import itertools
import math
from pathlib import Path

import numpy as np

from benchmarks.recordings import Rows, leg, photograph, streams
from quatstream import DivergedError, Filter
from quatstream.analysis import analyze
from quatstream.filters.algorithms import ALGORITHMS

TAPS = 1, 8, 32
MISADJUSTMENTS = 0.1, 10.0
"""The default, and the most that can be asked for."""


def cases(data: Path) -> dict[str, tuple[Rows, Rows | None]]:
    poses = np.loadtxt(data / "quat_tum_fr2_desk_groundtruth.txt")
    alone = streams(data) | {
        "TUM orientation, with its sign flips": poses[:, [7, 4, 5, 6]],
        "TUM position": poses[:, 1:4],
        "upper-leg gyroscope": leg(data, "upper", (4, 5, 6)),
        "upper-leg accelerometer": leg(data, "upper", (1, 2, 3)),
        "upper-leg magnetometer": leg(data, "upper", (7, 8, 9)),
        "coffee pixels": photograph(data, "coffee").reshape(-1, 3),
        "chelsea pixels": photograph(data, "chelsea").reshape(-1, 3),
    }
    gappy = alone["x-io gyroscope"].copy()
    gappy[np.random.default_rng(0).random(len(gappy)) < 0.05] = np.nan
    return {
        **{name: (rows, None) for name, rows in alone.items()},
        "x-io gyroscope, 5% missing": (gappy, None),
        "upper to lower leg": (alone["upper-leg gyroscope"], alone["leg gyroscope"]),
    }


def error_db(samples: Rows, desired: Rows | None, algorithm: str, taps: int, misadjustment: float) -> float:
    """The error's power against the target's. Infinite if the filter refused to go on."""
    asked = {"algorithm": algorithm, "taps": taps}
    found = analyze(samples=samples, desired=desired, misadjustment=misadjustment, **asked)
    mode = "predict" if desired is None else "identify"
    stepped = Filter(mode=mode, signal=found.signal, step_size=found.recommended_step, **asked)
    try:
        error = stepped.process(samples, desired).error
    except DivergedError:
        return math.inf
    return 10 * math.log10(np.nansum(error**2) / np.nansum((samples if desired is None else desired) ** 2))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="the recordings' folder")
    algorithms = [name for name, rule in ALGORITHMS.items() if rule.rule is None]
    settings = list(itertools.product(algorithms, TAPS, MISADJUSTMENTS))
    errors: list[float] = []
    print("| stream | worst error against the signal, dB |\n|---|---|")
    for name, (samples, desired) in cases(parser.parse_args().data).items():
        errors += (error_db(samples, desired, *setting) for setting in settings)
        print(f"| {name} | {max(errors[-len(settings) :]):.1f} |", flush=True)
    diverged = sum(error >= 0 for error in errors)
    print(f"\n{diverged} of {len(errors)} runs diverged, or did worse than zero weights")
    return int(diverged > 0)


if __name__ == "__main__":
    raise SystemExit(main())
