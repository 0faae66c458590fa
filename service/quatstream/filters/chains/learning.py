"""The parts that learn, for a configuration: its rule, and the learner around that."""

from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from quatstream.filters.chains.chain import Chain
from quatstream.filters.kernels.stage import Part, Role
from quatstream.filters.rules.gradient import QuaternionGradient, RealGradient
from quatstream.filters.rules.rule import Rule
from quatstream.filters.stages.learners.auto import CAREFUL_STEP, FAST_STEP, Auto
from quatstream.filters.stages.learners.fixed import Fixed
from quatstream.filters.stages.learners.jumps import JumpGuard
from quatstream.filters.stages.learners.learner import Learner
from quatstream.filters.stages.learners.mixer import Mixer
from quatstream.filters.stages.learners.steady import (
    LARGEST_SOLVED,
    SMALL_STEP,
    LeastSquares,
    SmallStep,
    Steady,
)
from quatstream.filters.stages.plain import Stretch, stretch_for
from quatstream.filters.weights import import_weights

P = TypeVar("P", bound=Part)

_LONGEST_WAIT = 256
"""Of least squares. A system between two signals changes less than a signal's own motion, and waits twice as long."""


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


def learner(chain: Chain) -> Learner:
    config, repeats = chain.config, 4.0 if chain.shape.regressor == "widely-linear" else 1.0
    truth = config.true_weights and import_weights(config, np.array(config.true_weights))
    if config.step_size != "auto":
        rule = chain.weighted = configured(_rule_class(chain), chain, step=config.step_size).named("rule")
        return configured(Fixed, chain, rule=rule, repeats=repeats, truth=truth)
    step = (CAREFUL_STEP if config.mode in ("cancel", "denoise") else FAST_STEP) / (
        max(config.gains) * repeats
    )
    cls = _rule_class(chain)
    auto = chain.weighted = configured(
        Auto,
        chain,
        fast=configured(cls, chain, step=cls.auto_step(step)).named("fast"),
        steady=_steady(chain, step),
        guard=JumpGuard(taps=config.taps, watches=config.image_width is None),
        mixer=Mixer(),
        waits_out_jumps=config.mode == "predict" and config.image_width is None,
        truth=truth,
    )
    return auto


def _steady(chain: Chain, step: float) -> Steady:
    if chain.shape.size > LARGEST_SOLVED:
        return SmallStep(
            rule=configured(_gradient_class(chain), chain, step=step * SMALL_STEP).named("steady")
        )
    strictly_linear = chain.shape.regressor == "strictly-linear"
    wait = _LONGEST_WAIT * (2 if chain.config.two_signals else 1)
    return configured(LeastSquares, chain, strictly_linear=strictly_linear, longest_wait=wait)


def plain_stretch(chain: Chain) -> Stretch | None:
    """The fast form of the paper's own filter, if no option rules it out."""
    config, shape = chain.config, chain.shape
    options = config.normalized, config.leakage, config.true_weights, config.image_width, config.rule.rule
    if config.is_auto or any(options) or not config.adapt or config.horizon > 1 or config.width < 3:
        return None
    cls = stretch_for(shape.regressor == "real", shape.lanes, shape.stride, shape.size, shape.pad)
    chain.weighted = stretch = configured(cls, chain, step=config.step_size, forecasts=not config.two_signals)
    return stretch.named("rule")
