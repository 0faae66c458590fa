"""What a configuration may ask of a server. All of it is checked before anything is allocated."""

from typing import Any

from quatstream.filters.config import Config
from quatstream.filters.kernels.layout import shape_of
from quatstream.protocol.errors import InputError
from quatstream.protocol.limits import Limits


def state_bytes(config: Config) -> int:
    return 8 * shape_of(config).state_size


def sample_cost(config: Config) -> int:
    return round(shape_of(config).nanoseconds)


def check_config(config: Config, limits: Limits) -> None:
    for what, value, name in (
        ("taps times inputs", config.taps * config.inputs, "max_taps"),
        ("horizon", config.horizon, "max_horizon"),
        ("image_width", config.image_width or 0, "max_image_width"),
        ("the filter's state in bytes", state_bytes(config), "max_session_bytes"),
        ("the work for one sample", sample_cost(config), "max_frame_work"),
    ):
        if value > (most := getattr(limits, name)):
            raise InputError(
                f"{what} is {value}, but this server allows {most} ({name}); ask for a smaller filter, or raise "
                "the limit",
                "limit_exceeded",
            )


def frame_samples(config: Config, limits: Limits) -> int:
    return max(1, min(limits.max_frame_samples, limits.max_frame_work // sample_cost(config)))


def session_limits(config: Config, limits: Limits) -> dict[str, Any]:
    """The limits as they bear on one session."""
    own = {"max_frame_samples": frame_samples(config, limits), "sample_cost": sample_cost(config)}
    return {name: getattr(limits, name) for name in Limits.model_fields} | own
