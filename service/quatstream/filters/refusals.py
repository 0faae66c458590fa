"""Words for a kernel's refusal of some samples."""

from typing import NoReturn

import numpy as np

from quatstream.filters.config import Config
from quatstream.filters.kernels.ingest import NORM_TOLERANCE
from quatstream.filters.kernels.layout import NOT_UNIT
from quatstream.protocol.errors import DivergedError, InputError
from quatstream.protocol.rows import Array, check_range


def refuse(verdict: int, config: Config, inputs: Array, targets: Array, history: Array) -> NoReturn:
    check_range(inputs, targets)
    if verdict == NOT_UNIT:
        for name, rows in (("input", inputs), ("desired", targets)):
            norms = np.hypot.reduce(rows.reshape(len(rows), -1, 4), axis=2)
            if (wrong := np.argwhere((np.abs(norms - 1) > NORM_TOLERANCE - 1e-12) & (norms > 0))).size:
                raise InputError(
                    f'{name} row {wrong[0, 0]} has norm {norms[tuple(wrong[0])]:.4g}, but signal "orientation" '
                    'needs unit quaternions; for any other four values use signal "quaternion"',
                    "not_unit",
                )
    if isinstance(config.step_size, str) or config.rule.recursive or not config.adapt:
        raise DivergedError(
            f"the filter's numbers overflowed at step_size {config.step_size}, and these samples were not "
            "applied; bring the signals to more ordinary units, then reset the filter"
        )
    # A step under 2 / (gain |u|^2) never enlarges the error on the sample that it learns from.
    energy = 1.0
    if not config.normalized:
        loudest = max(np.nansum(np.square(rows), axis=1).max() for rows in (inputs, history))
        energy = (
            max(float(loudest), 1e-300) * config.taps * (4 if config.rule.regressor == "widely-linear" else 1)
        )
    safe = float(f"{min(0.9 / (max(config.gains) * energy), config.step_size / 2):.2g}")
    raise DivergedError(
        f"the filter diverged at step_size {config.step_size}, and these samples were not applied; "
        f'{safe} would be safe for them. Set step_size to that or to "auto" (Filter.update, or PATCH on the '
        "session), reset to drop weights that had already grown, and send the samples again",
        safe,
    )
