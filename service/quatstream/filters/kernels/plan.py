"""The plan: the constants that a kernel runs on, and where each area of `layout` starts, as one record."""

from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from quatstream.filters.config import Config
from quatstream.filters.kernels.layout import RAW, Shape, neighbours, shape_of

_SIZES = (
    "auto", "kind", "source", "lanes", "inputs", "taps", "lag", "depth", "recursive", "denoise",
    "stride", "size", "pad", "span", "weight_count", "solved", "moment_count", "tile", "state_size",
)  # fmt: skip


def _settings(config: Config, shape: Shape) -> dict[str, int | float]:
    step = 0.0 if isinstance(config.step_size, str) else config.step_size
    real_gain, imaginary_gain = config.gains
    can_diverge = not (shape.auto or shape.recursive) and config.adapt
    extras = config.normalized or config.leakage or config.true_weights or shape.recursive
    return {
        **{name: int(getattr(shape, name)) for name in _SIZES},
        **{name: place.start for name, place in (shape.sections | shape.areas).items()},
        "x": -shape.size - 8,  # Just before the state, and so at the same place in every mode.
        "memory_size": shape.memory_size,
        "usual": 0,
        "width": config.width,
        "scalar_first": int(config.width == 4 and config.order == "wxyz"),
        "orientation": int(config.signal == "orientation"),
        "rgb": int(config.signal == "rgb"),
        "cancel": int(config.mode == "cancel"),
        "image_width": config.image_width or 0,
        "adapt": int(config.adapt),
        "normalized": int(config.normalized),
        "has_truth": int(config.true_weights is not None),
        "plain": int(shape.source == RAW and shape.lag <= 1 and config.adapt and not extras),
        "can_diverge": int(can_diverge and (not config.normalized or step * max(config.gains) >= 2)),
        "step": float(step),
        "real_gain": float(real_gain),
        "imaginary_gain": float(imaginary_gain),
        "keep": 1.0 - config.leakage,
        "forgetting": float(config.forgetting or 1 - 0.25 / max(shape.size, 24)),
        "noise_variance": -1.0 if config.noise_std is None else float(config.noise_std) ** 2,
    }


PLAN = np.dtype(
    [
        (name, "f8" if isinstance(value, float) else "i8")
        for name, value in _settings(Config(), shape_of(Config())).items()
    ],
    align=True,
)
_FREE_FIELDS = ("usual", "scalar_first", "orientation", "rgb", "normalized", "noise_variance", "forgetting")
PLAN_SIZE = PLAN.itemsize // 8
MASK_AT = PLAN_SIZE
TRUTH_AT = MASK_AT + 8


@cache
def usual_fields(signal: Literal["quaternion", "vector"]) -> dict[str, int | float]:
    """What the plans of the default filter share in every mode. Kernels have loops with these as constants."""
    configs = [
        Config.checked({"mode": mode, "signal": signal})
        for mode in ("predict", "denoise", "identify", "cancel")
    ]
    first, *others = (_settings(config, shape_of(config)) for config in configs)
    shared = {name: value for name, value in first.items() if all(other[name] == value for other in others)}
    return {name: value for name, value in shared.items() if name not in _FREE_FIELDS}


def make_plan(config: Config, shape: Shape, truth: NDArray[np.float64]) -> NDArray[np.float64]:
    """A `PLAN` record, the mask of a regressor's padding, the true weights, and the pixel neighbours."""
    settings = _settings(config, shape)
    settings["usual"] = (
        usual_fields("quaternion" if config.width == 4 else "vector").items() <= settings.items()
    )
    record = np.array([tuple(settings.values())], PLAN)
    places = np.ravel(neighbours(config.taps) if config.image_width else [])
    return np.concatenate(
        [record.view(np.float64), np.arange(8) >= shape.pad, truth, places], dtype=np.float64
    )
