"""Which fields of a configuration go together."""

from typing import TYPE_CHECKING

from quatstream.filters.algorithms import ALGORITHMS
from quatstream.protocol.rows import WIDTHS, parts_of

if TYPE_CHECKING:
    from quatstream.filters.config import Config

_MODE_FIELDS = {
    ("predict",): ("horizon", "horizon_s"),
    ("denoise",): ("noise_std", "outliers", "smoothness"),
    ("cancel",): ("level",),
    ("predict", "denoise"): ("image_width",),
    ("identify", "cancel"): ("inputs", "input_width", "delay"),
    ("denoise", "identify", "cancel"): ("lookahead",),
}
_RULE_OPTIONS = ("gradient", "normalized", "projection_order", "regularization", "kernel_width")


def check_agreement(config: "Config") -> None:
    for broken, message in (*_mode_rules(config), *_signal_rules(config), *_algorithm_rules(config)):
        if broken:
            raise ValueError(message)


def _is_set(config: "Config", name: str) -> bool:
    return bool(getattr(config, name) != type(config).model_fields[name].default)


def _mode_rules(config: "Config") -> list[tuple[bool, str]]:
    return [
        (
            _is_set(config, name) and config.mode not in modes,
            f"{name} needs mode " + " or ".join(f'"{m}"' for m in modes),
        )
        for modes, names in _MODE_FIELDS.items()
        for name in names
    ]


def _signal_rules(config: "Config") -> list[tuple[bool, str]]:
    image, parts = config.image_width is not None, not isinstance(config.signal, str)
    return [
        (image and config.signal != "rgb", 'image_width needs signal "rgb"'),
        (image and config.horizon > 1, "image_width predicts the next pixel only; leave horizon at 1"),
        (
            image and config.time_unit is not None,
            "the pixels of an image have no times; leave out time_unit",
        ),
        (parts and config.true_weights is not None, "true_weights needs a signal of one part"),
        (
            config.inputs > 1 and config.input_width not in (None, config.inputs * config.width),
            "input_width takes the place of inputs; give one of the two",
        ),
        (
            config.horizon_s is not None and config.time_unit is None,
            "horizon_s needs time_unit, and a time for each row",
        ),
        (
            config.horizon_s is not None and config.horizon > 1,
            "horizon_s takes the place of horizon; give one of the two",
        ),
        (
            config.delay != "auto" and config.delay < -config.lookahead,
            f"with delay {config.delay} the input comes after desired, so lookahead must be at least that long",
        ),
    ]


def _algorithm_rules(config: "Config") -> list[tuple[bool, str]]:
    options = (*config.rule.options, *["regularization"] * config.normalized)
    odd = [name for name in _RULE_OPTIONS if _is_set(config, name) and name not in options]
    takers = [name for name, rule in ALGORITHMS.items() if odd and odd[0] in rule.options]
    fix = f"use {' or '.join(takers)}" + " or a normalized step" * (odd[:1] == ["regularization"])
    shared = config.row_format.input_width if config.two_signals else 0
    widths = {WIDTHS[kind] for kind in parts_of(config.signal)}
    return [
        (bool(odd), f"{config.algorithm} takes no {' or '.join(odd)}; leave that out, or {fix}"),
        (
            config.rule.regressor != "real" and any(width < 3 or shared % width for width in widths),
            f"{config.algorithm} multiplies quaternions, so needs samples of 3 or 4 values, and an input of whole "
            'such samples; for any other width use an algorithm that starts with "rc-"',
        ),
    ]
