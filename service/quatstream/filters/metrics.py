"""A filter's metrics, read from its state."""

import math
from typing import Any

from quatstream.filters.config import Config
from quatstream.filters.kernels.layout import SCALARS, SUMMARY, SUMMARY_AT

AT = {name: index for index, name in enumerate(SCALARS)}
FIGURES = SUMMARY_AT + len(SUMMARY)
"""The metrics come from this many values at the head of the state."""
_LARGEST_GAIN_DB = 300.0


def _gain_db(mse: float, baseline: float) -> float:
    """Finite even for a perfect filter or a perfect baseline, so that JSON can carry it."""
    if mse <= 0 or baseline <= 0:
        return 0.0 if mse == baseline else math.copysign(_LARGEST_GAIN_DB, baseline - mse)
    return max(-_LARGEST_GAIN_DB, min(_LARGEST_GAIN_DB, 10 * (math.log10(baseline) - math.log10(mse))))


def read_metrics(config: Config, figures: list[float]) -> dict[str, Any]:
    """Error figures are None until a sample has been scored."""
    mse, baseline, emse, angle, total, total_baseline, window = figures[SUMMARY_AT:]
    errors = {
        "mse": mse,
        "baseline_mse": baseline,
        "gain_db": _gain_db(mse, baseline),
        "total_mse": total,
        "total_baseline_mse": total_baseline,
        "total_gain_db": _gain_db(total, total_baseline),
        "anomaly_score": figures[AT["anomaly"]],
        "anomaly_index": int(figures[AT["anomaly_index"]]),
    }
    if config.signal == "orientation":
        errors["angle_error_deg"] = angle
    if config.true_weights is not None:
        errors["emse"] = emse
    return {
        "samples": int(figures[AT["samples"]]),
        "missing": int(figures[AT["missing"]]),
        "window": int(window),
        **(errors if window else dict.fromkeys(errors)),
    }
