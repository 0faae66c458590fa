"""The configuration: one model for the library, REST and the command line."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from quatstream.filters.algorithms import ALGORITHMS, Algorithm
from quatstream.protocol.errors import InputError, describe, unknown_name
from quatstream.protocol.rows import LARGEST_VALUE, RowFormat, Signal


def _plain(value: Any) -> Any:
    """NumPy scalars and arrays as Python's own, which strict validation accepts."""
    return value.tolist() if hasattr(value, "tolist") else value


def _step(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if value != "auto" and not (is_number and 0 < value < math.inf):
        raise ValueError('step_size must be "auto" or a finite number above 0')
    return value


def _known_algorithm(value: Any) -> Any:
    if isinstance(value, str) and value not in ALGORITHMS:
        raise ValueError(unknown_name("algorithm", value, ALGORITHMS))
    return value


Number = Annotated[float, Field(strict=True, ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
Count = Annotated[int, Field(strict=True, ge=1, le=1 << 20)]
Flag = Annotated[bool, Field(strict=True)]
StepSize = Annotated[Literal["auto"] | Annotated[float, Field(gt=0)], BeforeValidator(_step)]
Leakage = Annotated[float, Field(strict=True, ge=0, lt=1)]


class StrictModel(BaseModel):
    """Refuses unknown fields, naming the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        for name in fields:
            if name not in cls.model_fields:
                raise ValueError(unknown_name("field", str(name), cls.model_fields))
        return {name: _plain(value) for name, value in fields.items()}

    @classmethod
    def checked(cls, fields: Any) -> Self:
        """Validate, raising a `ValueError` that reads as one sentence."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InputError(describe(error.errors()), "bad_config") from None


class Gradient(StrictModel):
    """A member of the paper's family: w <- w + mu (g p + h p*), with p = u e*."""

    g: Number
    h: Number

    @model_validator(mode="after")
    def _descends(self) -> Self:
        if self.g <= abs(self.h):
            raise ValueError("gradient needs g + h > 0 and g - h > 0, or the filter climbs its error")
        return self


class Config(StrictModel):
    """What a filter does. The defaults predict a quaternion stream one sample ahead."""

    algorithm: Annotated[str, BeforeValidator(_known_algorithm)] = Field(
        "rc-wl-iqlms", description="the update rule", json_schema_extra={"enum": list(ALGORITHMS)}
    )
    mode: Literal["predict", "denoise", "identify", "cancel"] = Field(
        "predict", description="the job; identify and cancel also take a desired signal"
    )
    signal: Signal = Field(
        "quaternion", description="a sample is 4 values, 3 values, a unit quaternion, or a pixel of 0 to 255"
    )
    order: Literal["wxyz", "xyzw"] = Field("wxyz", description="order of four-value arrays, in and out")
    taps: Count = Field(8, description="length of the delay line")
    inputs: Count = Field(1, description="input signals side by side in a row (identify, cancel)")
    step_size: StepSize = Field(
        "auto", description='"auto" tunes itself; a number runs the paper\'s equations exactly'
    )
    normalized: Flag = Field(False, description="divide a numeric step by the regressor's energy, as in NLMS")
    gradient: Gradient | None = Field(None, description="g and h, in place of the algorithm's own")
    horizon: Count = Field(1, description="samples ahead, for predict")
    image_width: Count | None = Field(None, description="pixels a row, so that the rows above are used (rgb)")
    noise_std: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="standard deviation of the noise on each axis, for denoise; estimated if not given"
    )
    adapt: Flag = Field(True, description="false freezes what was learned")
    leakage: Leakage = Field(0.0, description="share of the weights that decays at each update")
    forgetting: Annotated[float, Field(strict=True, ge=0.5, le=1)] | None = Field(
        None, description="memory of rc-wl-qrls; 1 never forgets; by default 0.99 or more, to suit the length"
    )
    true_weights: list[Annotated[list[Number], Field(min_length=4, max_length=4)]] | None = Field(
        None, description="the system's weights, shaped like `weights`; emse and msd are then reported"
    )

    @property
    def rule(self) -> Algorithm:
        return ALGORITHMS[self.algorithm]

    @property
    def row_format(self) -> RowFormat:
        return RowFormat.of(self.mode, self.signal, self.inputs)

    @property
    def width(self) -> int:
        """Values in one sample."""
        return self.row_format.width

    @property
    def two_signals(self) -> bool:
        return self.row_format.two_signals

    @property
    def gains(self) -> tuple[float, float]:
        """What the update law multiplies the real part of u e* by, and its imaginary parts."""
        gradient = self.gradient or self.rule
        return gradient.g + gradient.h, gradient.g - gradient.h

    @property
    def regressor_length(self) -> int:
        """Entries of u, and so rows of the weights."""
        return self.taps * self.inputs * (1 if self.rule.regressor == "strictly-linear" else 4)

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        image = self.image_width is not None
        rules = [
            (self.inputs > 1 and not self.two_signals, 'inputs above 1 needs mode "identify" or "cancel"'),
            (self.horizon > 1 and self.mode != "predict", 'horizon above 1 needs mode "predict"'),
            (self.noise_std is not None and self.mode != "denoise", 'noise_std needs mode "denoise"'),
            (image and self.signal != "rgb", 'image_width needs signal "rgb"'),
            (image and self.two_signals, 'image_width needs mode "predict" or "denoise"'),
            (image and self.horizon > 1, "image_width predicts the next pixel only; leave horizon at 1"),
            (
                self.rule.recursive and (self.gradient is not None or self.normalized),
                f"{self.algorithm} takes no gradient step; leave out gradient and normalized",
            ),
        ]
        for broken, message in rules:
            if broken:
                raise ValueError(message)
        if self.true_weights is not None and len(self.true_weights) != self.regressor_length:
            raise ValueError(
                f"true_weights has {len(self.true_weights)} rows, but {self.algorithm} with {self.taps} taps "
                f"and {self.inputs} input(s) has {self.regressor_length} weights of 4 values"
            )
        return self


class Changes(StrictModel):
    """The settings that can change while a filter runs. What is left out stays as it is."""

    step_size: StepSize | None = None
    adapt: Flag | None = None
    leakage: Leakage | None = None
