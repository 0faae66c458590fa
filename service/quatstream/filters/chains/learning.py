"""The parts that learn, for a configuration: its rule, and the adaptive filter around that."""

from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from quatstream.filters.chains.chain import Chain
from quatstream.filters.compiler.stage import Part, Role
from quatstream.filters.rules.gradient import QuaternionGradient, RealGradient
from quatstream.filters.rules.rule import Rule
from quatstream.filters.stages.adaptive.averaging import ModelAveraging
from quatstream.filters.stages.adaptive.base import AdaptiveFilter
from quatstream.filters.stages.adaptive.combination import DENOISE_STEP, FAST_STEP, ConvexCombination
from quatstream.filters.stages.adaptive.combiner import Combiner
from quatstream.filters.stages.adaptive.fixed_step import FixedStep
from quatstream.filters.stages.adaptive.jumps import JumpDetector
from quatstream.filters.stages.adaptive.least_squares import (
    LARGEST_SOLVED,
    SMALL_STEP,
    LongFilter,
    SlowFilter,
    SlowNlms,
    WeightedLeastSquares,
)
from quatstream.filters.stages.adaptive.mixing_parameter import MixingParameter
from quatstream.filters.stages.adaptive.nested import NestedLeastSquares
from quatstream.filters.stages.adaptive.posterior import PosteriorWeights
from quatstream.filters.stages.adaptive.prefilter import HighPassPrefilter
from quatstream.filters.stages.plain import UpdateLoop, loop_for
from quatstream.filters.stages.regressors.gamma import GammaDelayLine, section_rates
from quatstream.filters.weights import import_weights
from quatstream.protocol.rows import Array

P = TypeVar("P", bound=Part)
L = TypeVar("L", bound=WeightedLeastSquares)

_SOLVE_INTERVAL = 256
"""Rows between two solutions of least squares. A system between two signals changes less, and waits twice as long."""


def configured(cls: type[P], chain: Chain, **given: Any) -> P:
    """A part, with the other settings that it declares taken by name from the chain's shape and configuration."""
    config, shape = chain.config, chain.shape
    real, imaginary = config.gains
    derived = {
        "gains": [imaginary, imaginary, imaginary, real]
        if config.width >= 3
        else [real, imaginary, 0.0, 0.0],
        "auto": config.is_auto,
        "wide": shape.regressor == "widely-linear",
    }
    for name, field in cls.fields.items():
        if field.role is Role.SETTING and name not in given and not hasattr(cls, name):
            given[name] = (
                derived[name]
                if name in derived
                else getattr(shape if hasattr(shape, name) else config, name) or 0
            )
    return cls(**given)


def rule_class(path: str) -> type[Rule]:
    module, name = path.split(".")
    found: type[Rule] = getattr(import_module(f"quatstream.filters.rules.{module}"), name)
    return found


def _rule_class(chain: Chain) -> type[Rule]:
    algorithm = chain.config.rule
    if algorithm.rule is not None:
        return rule_class(algorithm.rule)
    return _gradient_class(chain)


def _gradient_class(chain: Chain) -> type[Rule]:
    return RealGradient if chain.shape.regressor == "real" else QuaternionGradient


def predictor_for(chain: Chain) -> AdaptiveFilter:
    """For a signal that is forecast from its own past."""
    config = chain.config
    if not config.is_auto:
        return fixed(chain)
    step = _auto_step(chain)
    holds = config.mode in ("predict", "monitor") and config.image_width is None
    slow = _slow_filter(chain, step)
    auto = chain.weighted = configured(
        ConvexCombination,
        chain,
        slow=slow,
        combiner=Combiner(width=config.width),
        holds_on_jumps=holds,
        is_noisy=config.mode == "denoise" and config.image_width is None,
        **_auto_parts(chain, step),
    )
    return auto


def _truth(chain: Chain) -> Array | None:
    weights = chain.config.true_weights
    return None if weights is None else import_weights(chain.config, np.array(weights))


def fixed(chain: Chain) -> FixedStep:
    rule = chain.weighted = configured(_rule_class(chain), chain, step=chain.config.step_size).named("rule")
    return configured(FixedStep, chain, rule=rule, repeats=_repeats(chain), truth=_truth(chain))


def _auto_step(chain: Chain) -> float:
    step = DENOISE_STEP if chain.config.mode == "denoise" else FAST_STEP
    return step / (max(chain.config.gains) * _repeats(chain))


def _auto_parts(chain: Chain, step: float) -> dict[str, Any]:
    cls = _rule_class(chain)
    return {
        "fast": configured(cls, chain, step=cls.auto_step(step)).named("fast"),
        "jumps": JumpDetector(taps=chain.config.taps, enabled=chain.config.image_width is None),
        "truth": _truth(chain),
    }


def _repeats(chain: Chain) -> float:
    return 4.0 if chain.shape.regressor == "widely-linear" else 1.0


def _small_step(chain: Chain, step: float, **given: Any) -> Rule:
    return configured(_gradient_class(chain), chain, step=step * SMALL_STEP, **given).named("steady")


def _least_squares(cls: type[L], chain: Chain, **given: Any) -> L:
    least_squares = configured(
        cls, chain, strictly_linear=chain.shape.regressor == "strictly-linear", **given
    )
    return least_squares.named("newest" if chain.shape.size > LARGEST_SOLVED else "least_squares")


def _slow_filter(chain: Chain, step: float) -> SlowFilter:
    size = min(chain.shape.size, LARGEST_SOLVED)
    least_squares = _least_squares(WeightedLeastSquares, chain, size=size, solve_interval=_SOLVE_INTERVAL)
    if size == chain.shape.size:
        return least_squares
    return LongFilter(small_step=SlowNlms(rule=_small_step(chain, step)), newest=least_squares)


def model_averaging(chain: Chain) -> ModelAveraging:
    """For two signals, under "auto"."""
    shape, step, rates = chain.shape, _auto_step(chain), section_rates(chain.shape.stride)
    is_long, solved = shape.size > LARGEST_SOLVED, min(shape.size, LARGEST_SOLVED)
    size = len(rates) + solved
    model = chain.weighted = configured(
        ModelAveraging,
        chain,
        leaving=shape.size - shape.stride * min(shape.taps, LARGEST_SOLVED // shape.stride),
        small_step=_small_step(chain, step, weight_count=shape.weight_count * is_long),
        least_squares=_least_squares(
            NestedLeastSquares,
            chain,
            size=size,
            fir_size=0 if is_long else solved,
            solve_interval=2 * _SOLVE_INTERVAL,
        ),
        gamma_line=GammaDelayLine(size=len(rates), stride=shape.stride, rates=rates),
        prefilter=HighPassPrefilter(size=size),
        posterior=PosteriorWeights(is_conservative=chain.config.mode == "cancel"),
        mixing=configured(MixingParameter, chain, is_conservative=chain.config.mode == "cancel"),
        **_auto_parts(chain, step),
    )
    return model


def plain_loop(chain: Chain) -> UpdateLoop | None:
    """The fast form of the paper's own filter, if no option rules it out."""
    config, shape = chain.config, chain.shape
    options = config.normalized, config.leakage, config.true_weights, config.image_width, config.rule.rule
    if config.is_auto or any(options) or not config.adapt or config.horizon > 1 or config.width < 3:
        return None
    cls = loop_for(shape.regressor == "real", shape.lanes, shape.stride, shape.size, shape.pad)
    chain.weighted = loop = configured(cls, chain, step=config.step_size, forecasts=not config.two_signals)
    return loop.named("rule")
