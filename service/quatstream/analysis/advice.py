"""The analysis itself: from a covariance or from samples to a report."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quatstream.analysis import wiener
from quatstream.analysis.algebra import real_form, significant
from quatstream.analysis.models import LONGEST, MeanSquareModel
from quatstream.analysis.moments import Moments, from_covariance, from_samples
from quatstream.analysis.report import Analysis, Curves, SteadyState, Transient
from quatstream.analysis.settings import Settings
from quatstream.analysis.steps import Dynamics
from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import Array

_SMALLEST_STEP = 1e-100
_SAMPLES_A_DIMENSION = 10


def analyze(
    covariance: ArrayLike | None = None,
    *,
    samples: ArrayLike | None = None,
    desired: ArrayLike | None = None,
    **settings: Any,
) -> Analysis:
    """Step bounds, a recommended step and predicted errors for a `Filter` with a numeric `step_size`.

    Give either `covariance`, which is E{x x^T} for x = col(q_R, q_I, q_J, q_K), or the rows of a signal as
    `samples`. Samples alone are analysed for prediction; with `desired`, for `identify` and `cancel`.

    The settings are `algorithm`, `gradient`, `signal`, `order`, `taps`, `inputs`, `horizon`, `step_size` and
    `true_weights`, as in `Config`; `noise_variance`, of one component; the wanted `misadjustment`; and
    `curve_length` and `curve_points`. Bad values raise `ValueError`.

    >>> found = analyze(np.eye(16), step_size=0.01, noise_variance=1e-3)
    >>> round(found.max_step.exact, 4), round(found.misadjustment, 4), found.samples_to_converge
    (0.1481, 0.0643, 587)
    """
    asked = Settings.checked(settings)
    if asked.step_size is not None and asked.step_size < _SMALLEST_STEP:
        raise InputError(f"step_size must be at least {_SMALLEST_STEP:g}", "limit_exceeded")
    if samples is not None and covariance is None:
        moments = from_samples(samples, desired, asked)
    elif covariance is not None and samples is None and desired is None:
        moments = from_covariance(covariance, asked)
    else:
        raise InputError("give either covariance, or samples (with desired, if there is one), but not both")

    config, notes = moments.config, list[str]()
    figures, fitted = _describe_signal(moments, asked, notes)
    gradient = None
    if config.rule.rule is not None:
        notes.append(
            f"{config.algorithm} takes no plain gradient step, so no step bound or error model covers it."
        )
    else:
        gradient = config.gradient or {"g": config.rule.g, "h": config.rule.h}
        dynamics = Dynamics(moments)
        figures |= _describe_steps(dynamics, moments, asked, notes)
        if dynamics.model and figures["stable"]:
            step, noise = figures["step_size"], figures["noise_variance"]
            figures["misadjustment"] = dynamics.model.misadjustment(step)
            if noise is None:
                notes.append("Give noise_variance to get the EMSE, the MSD and the learning curves.")
            else:
                start, unreached = _start(dynamics, moments, fitted, notes)
                figures |= _predict(dynamics.model, step, noise, start, unreached, asked, notes)
    identity = {"algorithm": config.algorithm, "gradient": gradient, "signal": config.signal}
    return Analysis.model_validate({**identity, **figures, "notes": notes})


def _describe_signal(
    moments: Moments, asked: Settings, notes: list[str]
) -> tuple[dict[str, Any], Array | None]:
    """The figures that no algorithm changes, and the Wiener solution if samples give one."""
    config, recording = moments.config, moments.recording
    dimension = config.width * config.taps * config.inputs
    rank = int(np.count_nonzero(significant(np.linalg.eigh(moments.covariance)[0])))
    if config.width == 3:
        notes.append("A 3D signal has no real part, so x and the noise have three components.")
    if rank < dimension:
        notes.append(
            f"The covariance is singular to within rounding, with rank {rank} of {dimension}. The other "
            "directions are never learned, and are left out of the spread."
        )
    noise, offset, errors, fitted = asked.noise_variance, None, None, None
    if recording:
        offset = min(1.0, float(np.square(recording.mean[:-4]).sum() / moments.covariance.trace()))
        if offset > 0.5:
            notes.append(
                f"An offset dominates: the mean holds {offset:.1%} of the power, so it sets the step and the "
                'rest is learned slowly. Subtract the mean, or use step_size "auto", which does not mind it.'
            )
        if recording.count < _SAMPLES_A_DIMENSION * dimension:
            notes.append(
                f"Only {recording.count} whole regressors were found; the figures are rough below "
                f"{_SAMPLES_A_DIMENSION * dimension}, and Wiener errors need over {2 * dimension}."
            )
        errors, fitted = wiener.fit(recording, config.width) or (None, None)
        if noise is None and errors:
            noise = errors.widely_linear / config.width
    figures = {
        "dimension": dimension,
        "rank": rank,
        "offset_share": offset,
        "improperness": wiener.improperness(recording.centred[:-4, :-4] if recording else moments.covariance),
        "wiener": errors,
        "noise_variance": noise,
    }
    return figures, fitted


def _describe_steps(
    dynamics: Dynamics, moments: Moments, asked: Settings, notes: list[str]
) -> dict[str, Any]:
    bounds = dynamics.bounds()
    recommended, margin = dynamics.recommend(asked.misadjustment, bounds)
    if margin:
        notes.append(
            f"The recommended step aims below misadjustment {asked.misadjustment:g}: it is held to {margin}."
        )
    step = asked.step_size or recommended
    rates = step * dynamics.modes
    stable = None if rates.max() < 2 else False
    if dynamics.model:
        stable = math.isfinite(dynamics.model.misadjustment(step))
        if moments.recording:
            notes.append(
                "The error models assume independent Gaussian regressors; on samples they are a guide."
            )
    else:
        notes.append(
            f"The mean-square models do not cover {moments.config.algorithm}, so it has no variance bound, "
            "EMSE, MSD or curve. They cover real regressors, and widely linear ones with h = 0."
        )
    if stable is False:
        notes.append(f"step_size {step:g} is unstable, so there is no steady state; try {recommended:.3g}.")
    elif bounds.peak and step > bounds.peak:
        notes.append(f"step_size {step:g} overshoots on the loudest samples, and may diverge there.")
    return {
        "max_step": bounds,
        "eigenvalue_spread": dynamics.modes.max() / dynamics.modes.min(),
        "recommended_step": recommended,
        "step_size": step,
        "stable": stable,
        "time_constant": None if stable is False else _time_constant(rates),
    }


def _time_constant(rates: Array) -> float:
    """Each mode shrinks by |1 - rate| a sample."""
    slowest = float(np.minimum(rates, 2 - rates).min())
    return -1 / math.log1p(-slowest) if slowest < 1 else 0.0


def _start(
    dynamics: Dynamics, moments: Moments, fitted: Array | None, notes: list[str]
) -> tuple[Array, float]:
    if (weights := moments.true_weights) is not None:
        return dynamics.start(real_form(weights, moments.config.rule))
    if fitted is None:
        notes.append(
            "The curves assume a system of unit norm, spread evenly; give true_weights for your own."
        )
    return dynamics.start(fitted)[0], 0.0


def _predict(
    model: MeanSquareModel,
    step: float,
    noise: float,
    start: Array,
    unreached: float,
    asked: Settings,
    notes: list[str],
) -> dict[str, Any]:
    """Steady values, curves and the time to converge, for a stable step."""
    exact = model.exact(step, noise, start)
    solved = {"small_step": model.small_step(step, noise, start), "exact": exact}
    if fourth_order := model.fourth_order(step, noise, start):
        solved["fourth_order"] = fourth_order
    else:
        notes.append("The paper's fourth-order model is unstable at this step, though the filter is not.")
    converged = exact.emse.settles_below(2 * exact.emse.steady)
    if converged is None:
        notes.append(f"The EMSE is still falling after {LONGEST:g} samples, so there is no time to converge.")
    length = asked.curve_length or min(2 * converged if converged else 10 / exact.emse.rates.min(), LONGEST)
    at = np.unique(np.linspace(0, length, asked.curve_points).round().astype(np.int64))
    drawable = {name: learning for name, learning in solved.items() if learning.emse.rates.max() < 1}
    if len(drawable) < len(solved):
        notes.append("The step is too large for the small-step model to give a curve.")
    return {
        "emse": SteadyState(**{name: learning.emse.steady for name, learning in solved.items()}),
        "msd": SteadyState(**{name: learning.msd.steady + unreached for name, learning in solved.items()}),
        "samples_to_converge": converged,
        "curves": Curves(
            at=at.tolist(),
            emse=Transient(**{name: curve.emse.at(at).tolist() for name, curve in drawable.items()}),
            msd=Transient(
                **{name: (curve.msd.at(at) + unreached).tolist() for name, curve in drawable.items()}
            ),
        ),
    }
