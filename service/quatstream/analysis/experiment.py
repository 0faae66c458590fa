"""The system-identification experiment of "Low-Complexity Quaternion Adaptive Filters"."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import quatstream
from quatstream.analysis.algebra import real_form
from quatstream.analysis.models import Learning
from quatstream.analysis.moments import Moments
from quatstream.analysis.simulation import Plant, Simulation, run_ensemble
from quatstream.analysis.steps import Dynamics
from quatstream.filters.algorithms import ALGORITHMS
from quatstream.filters.config import Config
from quatstream.protocol.rows import Array

QUATERNIONS = 4
NOISE_VARIANCE = 0.001 / 4
_MIXING = np.array([[1, 0.1, 0.2, 0.3], [0.1, 1, 0.1, 0.1], [0.2, 0.1, 1, 0.1], [0.3, 0.1, 0.1, 1]])
COVARIANCE: Array = np.kron(_MIXING @ _MIXING.T, np.eye(QUATERNIONS)).astype(np.float64)

PAPER_STEPS = {
    "qlms": 1e-5,
    "wl-qlms": 0.8e-5,
    "wl-iqlms": 2e-5,
    "rc-wl-qlms": 3.2e-5,
    "rc-wl-iqlms": 8e-5,
    "4ch-lms": 6e-5,
}
EQUAL_STEPS = PAPER_STEPS | {"wl-qlms": 2.4e-5, "rc-wl-qlms": 9.6e-5}
"""With these the widely linear filters share one steady state, as the paper's text intends."""
MODELLED = ("rc-wl-qlms", "rc-wl-iqlms")

_LENGTH = 3_000_000
"""The slowest, RC-WL-QLMS at the paper's step, comes within 0.1 dB of its steady state after 2,500,000."""
_POINTS = 200
_STEADY_SHARE = 0.15


class Trace(NamedTuple):
    """One algorithm at one step. The MSD is that of the equivalent real matrix W."""

    step: float
    at: NDArray[np.int64]
    measured: Simulation
    small_step: Learning | None
    exact: Learning | None

    def steady(self, curve: Array) -> float:
        return float(curve[self.at >= (1 - _STEADY_SHARE) * self.at[-1]].mean())

    def reaches(self, emse: float) -> int | None:
        """The sample at which the measured EMSE first falls to this, interpolated in dB."""
        below = np.flatnonzero(self.measured.emse <= emse)
        if not below.size:
            return None
        pair = [below[0], max(below[0] - 1, 0)]
        return round(float(np.interp(np.log(emse), np.log(self.measured.emse[pair]), self.at[pair])))


@dataclass(frozen=True)
class Outcome:
    runs: int
    speedup: int
    paper: dict[str, Trace]
    equal: dict[str, Trace]


def draw_system(seed: int) -> Array:
    """The paper's w_o as W: a strong strictly linear part, and weak weights on the three involutions."""
    weights = np.random.default_rng(seed).uniform(size=(4 * QUATERNIONS, 4))
    weights[QUATERNIONS:] *= 1e-2
    return real_form(weights, ALGORITHMS["wl-qlms"])


def run_experiment(
    runs: int, speedup: int = 1, seed: int = 0, on_run: Callable[[], object] = lambda: None
) -> Outcome:
    """`speedup` multiplies every step and divides the length: the same picture, with higher steady states."""
    plant = Plant(COVARIANCE, draw_system(seed), NOISE_VARIANCE)
    trials = list(dict.fromkeys([*PAPER_STEPS.items(), *EQUAL_STEPS.items()]))
    configs = [Config(algorithm=name, step_size=step * speedup) for name, step in trials]
    # The points crowd towards the start, where the fast filters do all their learning.
    at = (np.linspace(0, 1, _POINTS) ** 2 * (_LENGTH // speedup)).round().astype(np.int64)
    traces = {}
    measured = run_ensemble(plant, configs, at, runs, seed, on_run)
    for (name, step), config, curves in zip(trials, configs, measured, strict=True):
        dynamics = Dynamics(Moments(config, COVARIANCE))
        small_step = exact = None
        if name in MODELLED and dynamics.model:
            start, _ = dynamics.start(plant.system)
            small_step = dynamics.model.small_step(step * speedup, NOISE_VARIANCE, start)
            exact = dynamics.model.exact(step * speedup, NOISE_VARIANCE, start)
        traces[name, step] = Trace(step * speedup, at, curves, small_step, exact)
    paper, equal = (
        {name: traces[name, step] for name, step in t.items()} for t in (PAPER_STEPS, EQUAL_STEPS)
    )
    return Outcome(runs, speedup, paper, equal)


def time_a_sample(algorithm: str, taps: int) -> float:
    """Seconds that `Filter.process` takes for a sample, as the best of several blocks."""
    rows = np.random.default_rng(0).standard_normal((4096, 4))
    timed = quatstream.Filter(algorithm=algorithm, mode="identify", taps=taps, step_size=0.01 / taps)
    times = []
    for _ in range(20):
        started = time.perf_counter()
        timed.process(rows, rows)
        times.append(time.perf_counter() - started)
    return min(times) / len(rows)
