"""What a filter achieved, in plain words."""

import math
from collections.abc import Mapping
from typing import Any

from quatstream.filters.config import Config
from quatstream.sources.notes import counted

_LEAST_GAIN_DB = 0.1
_WHERE_TO_LOOK = {
    "denoise": "That scores the prediction behind the cleaning; the cleaned signal is the output.",
    "cancel": "That is how much of the desired signal the reference explains; the rest is the output.",
}


def baseline_name(config: Config) -> str:
    if config.two_signals:
        return "the running mean of the desired signal"
    if config.image_width:
        return "repeating the last pixel"
    return "repeating the last sample"


def verdict(config: Config, metrics: Mapping[str, Any]) -> list[str]:
    gain = metrics["total_gain_db"]
    if gain is None:
        return ["Too few samples were present to compare the filter with a baseline."]
    baseline = f"the baseline ({baseline_name(config)})"
    if gain >= _LEAST_GAIN_DB:
        outcome = f"The filter beat {baseline} by {gain:.2f} dB"
    elif gain > -_LEAST_GAIN_DB:
        outcome = f"The filter did not clearly beat {baseline}: its gain is {gain:.2f} dB"
    else:
        outcome = f"The filter did worse than {baseline}: its gain is {gain:.2f} dB"
    error, naive = math.sqrt(metrics["total_mse"]), math.sqrt(metrics["total_baseline_mse"])
    lines = [f"{outcome} over the whole file, with an RMS error of {error:.4g} against {naive:.4g}."]
    if config.mode in _WHERE_TO_LOOK:
        lines.append(_WHERE_TO_LOOK[config.mode])
    if gain < _LEAST_GAIN_DB and config.step_size != "auto":
        lines.append("Leave --step-size out, and the filter tunes itself.")
    return lines


def summarise(config: Config, metrics: Mapping[str, Any]) -> list[str]:
    count = counted(metrics["samples"], "pixel" if config.image_width else "sample")
    missing = f"{metrics['missing']:,} missing" if metrics["missing"] else "none missing"
    ahead = f", {config.horizon} samples ahead" if config.horizon > 1 else ""
    return [
        f"Filtered {count} ({missing}) with {config.algorithm}, in mode {config.mode}{ahead}.",
        *verdict(config, metrics),
    ]
