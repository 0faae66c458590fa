"""The learning-curve models against simulation, on the paper's input. Exits with 1 if the exact one is off.

python -m benchmarks.model_accuracy
"""

import argparse
from typing import NamedTuple

import numpy as np

from quatstream.analysis import Analysis, analyze, simulate
from quatstream.analysis.experiment import COVARIANCE, MODELLED, NOISE_VARIANCE

STEADY_LIMIT_DB, CURVE_LIMIT_DB = 0.3, 0.5
SHARES_OF_BOUND = 0.01, 0.1, 0.3, 0.6
TABLE_STEPS = 0.008, 0.02, 0.03, 0.08


class Comparison(NamedTuple):
    predicted: Analysis
    steady_emse: float
    """As simulated."""
    steady_db: float
    curve_db: float
    """The exact model's largest miss, over EMSE and MSD."""


def compare(algorithm: str, step: float, runs: int, points: int) -> Comparison:
    """Over three times the time to converge, of which the last third counts as steady."""
    system = np.random.default_rng(0).uniform(size=(16, 4))
    asked = {
        "algorithm": algorithm,
        "step_size": step,
        "noise_variance": NOISE_VARIANCE,
        "true_weights": system,
    }
    length = 3 * analyze(COVARIANCE, **asked).samples_to_converge
    predicted = analyze(COVARIANCE, curve_length=length, curve_points=points, **asked)
    curves = predicted.curves
    measured = np.array(simulate(COVARIANCE, curves.at, runs=runs, **asked))
    steady = measured[:, -(points // 3) :].mean(axis=1)
    steady_db = 10 * np.log10(steady / [predicted.emse.exact, predicted.msd.exact])
    curve_db = 10 * np.log10(measured / [curves.emse.exact, curves.msd.exact])
    return Comparison(predicted, steady[0], np.abs(steady_db).max(), np.abs(curve_db).max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--runs", type=int, default=1000, help="ten times as many are run at the largest step"
    )
    runs = parser.parse_args().runs
    print("| step | simulated | exact | small step | fourth order |\n|---|---|---|---|---|")
    for step in TABLE_STEPS:
        found = compare("rc-wl-iqlms", step, runs, 31)
        emse = found.predicted.emse
        powers = found.steady_emse, emse.exact, emse.small_step, emse.fourth_order
        print(
            f"| {step} |", *(f"{10 * np.log10(power):.2f} |" if power else "unstable |" for power in powers)
        )
    print(
        "\n| algorithm | step / exact bound | runs | steady, dB | on the curve, dB |\n|---|---|---|---|---|"
    )
    missed = False
    for algorithm in MODELLED:
        bound = analyze(COVARIANCE, algorithm=algorithm).max_step.exact
        for share in SHARES_OF_BOUND:
            count = 10 * runs if share == max(SHARES_OF_BOUND) else runs
            found = compare(algorithm, share * bound, count, 31)
            missed |= found.steady_db > STEADY_LIMIT_DB or found.curve_db > CURVE_LIMIT_DB
            print(
                f"| `{algorithm}` | {share} | {count:,} | {found.steady_db:.2f} | {found.curve_db:.2f} |",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
