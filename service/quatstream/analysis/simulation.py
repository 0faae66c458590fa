"""Learning curves measured on `Filter` itself, with independent Gaussian regressors."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import quatstream
from quatstream.analysis.algebra import real_form, square_root
from quatstream.analysis.moments import from_covariance
from quatstream.analysis.settings import Settings
from quatstream.filters.config import Config
from quatstream.protocol.errors import InputError
from quatstream.protocol.fields import ConfigFields
from quatstream.protocol.rows import Array

_BATCH = 256
"""Rows of one matrix product: so few that BLAS starts no threads of its own beside ours."""
_BLOCK = 32 * _BATCH


class Simulation(NamedTuple):
    """Means over the runs, as powers (not in dB), at each point asked for."""

    emse: Array
    msd: Array


@dataclass(frozen=True)
class Plant:
    """d = W^T x + v, for Gaussian x that is independent from sample to sample."""

    covariance: Array
    system: Array
    """W, with 4N rows."""
    noise_variance: float
    width: int = 4

    def mixers(self) -> tuple[Array, Array]:
        """Matrices that turn a row of white noise into a filter's input row, and into its desired row."""
        root = square_root(self.covariance)
        root = root[root.any(axis=1)]
        unused = 4 - self.width
        inputs = root.reshape(len(root), 4, -1)[:, unused:].swapaxes(1, 2).reshape(len(root), -1)
        noise = math.sqrt(self.noise_variance) * np.eye(self.width)
        return np.pad(inputs, ((0, self.width), (0, 0))), np.vstack([root @ self.system[:, unused:], noise])


def _blocks(mixers: tuple[Array, Array], length: int, rng: np.random.Generator) -> Iterator[list[Array]]:
    for start in range(0, length, _BLOCK):
        batches = math.ceil(min(_BLOCK, length - start) / _BATCH)
        white = rng.standard_normal((batches, _BATCH, len(mixers[0])))
        yield [(white @ mixer).reshape(-1, mixer.shape[1]) for mixer in mixers]


def run_ensemble(
    plant: Plant,
    configs: Sequence[Config],
    at: NDArray[np.int64],
    runs: int,
    seed: int,
    on_run: Callable[[], object] = lambda: None,
) -> list[Simulation]:
    """Every filter sees the same samples. The MSD is that of W, so that all algorithms share one scale.

    The regressors being independent, the EMSE of given weights is Tr(D^T C_x D) for their deviation D. That
    leaves only the weights' own scatter to average out. The result does not depend on the number of cores.
    """
    shape: ConfigFields = {
        "mode": "identify",
        "taps": 1,
        "inputs": len(plant.covariance) // 4,
        "order": "wxyz",
    }
    shape |= {"signal": "vector" if plant.width == 3 else "quaternion", "true_weights": None}
    fresh = [quatstream.Filter(config, **shape) for config in configs]
    mixers = plant.mixers()

    def run(number: int) -> Array:
        filters = [copy(each) for each in fresh]
        blocks = _blocks(mixers, int(at[-1]), np.random.Generator(np.random.SFC64([seed, number])))
        weights: list[list[Array]] = [[] for _ in filters]
        inputs = desired = np.empty((0, 0))
        for wanted in np.diff(at, prepend=0).tolist():
            while wanted:
                if not len(inputs):
                    inputs, desired = next(blocks)
                count = min(wanted, len(inputs))
                for each in filters:
                    each.process(inputs[:count], desired[:count])
                inputs, desired, wanted = inputs[count:], desired[count:], wanted - count
            for each, history in zip(filters, weights, strict=True):
                history.append(each.weights)
        pairs = zip(weights, configs, strict=True)
        deviation = np.array([real_form(np.array(w), config.rule) for w, config in pairs]) - plant.system
        excess = (deviation * (plant.covariance @ deviation))[..., 4 - plant.width :]
        return np.stack([excess.sum(axis=(2, 3)), np.square(deviation).sum(axis=(2, 3))], axis=1)

    total = np.zeros((len(configs), 2, len(at)))
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        for curves in pool.map(run, range(runs)):
            total += curves
            on_run()
    finally:
        pool.shutdown(cancel_futures=True)
    return [Simulation(emse, msd) for emse, msd in total / runs]


def simulate(
    covariance: ArrayLike, at: ArrayLike, *, runs: int = 100, seed: int = 0, **settings: Any
) -> Simulation:
    """Measure what `analyze` predicts, for any algorithm, after each number of samples in `at`.

    The settings are those of `analyze`; `step_size`, `noise_variance` and `true_weights` must be given.
    An unstable step raises `DivergedError`.

    >>> asked = dict(step_size=0.06, noise_variance=1e-3, true_weights=np.full((4, 4), 0.25))
    >>> found = simulate(np.eye(4), [0, 500], runs=1000, **asked)
    >>> (10 * np.log10(found.emse)).round()
    array([  0., -34.])
    """
    asked = Settings.checked(settings)
    moments = from_covariance(covariance, asked)
    weights, config = moments.true_weights, moments.config
    if weights is None or asked.step_size is None or asked.noise_variance is None:
        raise InputError("a simulation needs step_size, noise_variance and true_weights")
    points = np.asarray(at)
    if points.ndim != 1 or points.dtype.kind not in "iu" or not points.size:
        raise InputError("at must be a list of whole numbers of samples, such as [0, 100, 200]", "bad_shape")
    if (np.diff(points := points.astype(np.int64), prepend=0) < 0).any():
        raise InputError("at must rise, from 0 or more")
    for name, value, least in (("runs", runs, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number of at least {least}")
    plant = Plant(moments.covariance, real_form(weights, config.rule), asked.noise_variance, config.width)
    stepped = Config(algorithm=config.algorithm, gradient=config.gradient, step_size=asked.step_size)
    [found] = run_ensemble(plant, [stepped], points, runs, seed)
    # Each quaternion of weights on a quaternion regressor appears four times in W.
    return Simulation(found.emse, found.msd / (1 if config.rule.regressor == "real" else 4))
