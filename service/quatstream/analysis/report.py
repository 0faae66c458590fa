"""The result of an analysis. A figure that no model gives is None, and a note says why."""

from pydantic import BaseModel, ConfigDict, Field

from quatstream.filters.config import Gradient
from quatstream.protocol.rows import Signal


class _Figures(BaseModel):
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, json_schema_serialization_defaults_required=True
    )


class MaxStep(_Figures):
    """Largest step sizes."""

    mean: float | None = Field(default=None, description="for the mean weights to converge; far from safe")
    paper: float | None = Field(default=None, description="the paper's variance bound from the trace alone")
    paper_eigenvalue: float | None = Field(default=None, description="its bound with the largest eigenvalue")
    exact: float | None = Field(
        default=None, description="in the mean square, for independent Gaussian input"
    )
    peak: float | None = Field(default=None, description="below it, none of the given samples can overshoot")


class SteadyState(_Figures):
    """A steady value by each model, as a power (not in dB)."""

    small_step: float | None = None
    fourth_order: float | None = None
    exact: float | None = None


class Transient(_Figures):
    """A learning curve by each model, as powers (not in dB)."""

    small_step: list[float] | None = None
    fourth_order: list[float] | None = None
    exact: list[float] | None = None


class Curves(_Figures):
    """Learning curves from zero weights."""

    at: list[int] = Field(description="samples learned from, at each point")
    emse: Transient
    msd: Transient


class Wiener(_Figures):
    """Mean squared error of the best fixed filter of each kind on the samples."""

    strictly_linear: float
    widely_linear: float
    gain_db: float
    pays: bool
    verdict: str


class Analysis(_Figures):
    """Step bounds and predicted errors. A figure that no model gives is null, and `notes` says why."""

    algorithm: str
    gradient: Gradient | None
    signal: Signal
    dimension: int = Field(description="real values in the regressor x")
    rank: int = Field(description="directions of x that carry power")
    offset_share: float | None = Field(description="share of the samples' power that is in their mean")
    improperness: float | None = Field(description="0 for a Q-proper signal, up to 1")
    wiener: Wiener | None
    noise_variance: float | None = Field(description="as given, or else estimated from the samples")
    max_step: MaxStep = MaxStep()
    eigenvalue_spread: float | None = Field(default=None, description="of G_ext C_ext, within its rank")
    recommended_step: float | None = None
    step_size: float | None = Field(default=None, description="the step that the figures below are for")
    stable: bool | None = Field(default=None, description="in the mean square; null if no model can tell")
    time_constant: float | None = Field(
        default=None, description="samples for the slowest mode of the mean weights to shrink by 1/e"
    )
    misadjustment: float | None = Field(default=None, description="steady EMSE over the noise's power")
    emse: SteadyState = SteadyState()
    msd: SteadyState = SteadyState()
    samples_to_converge: int | None = Field(
        default=None, description="until the EMSE stays within 3 dB of its steady value, by the exact model"
    )
    curves: Curves | None = None
    notes: list[str]
