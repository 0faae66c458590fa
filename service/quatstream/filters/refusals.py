"""Words for a kernel's refusal of some samples."""

from typing import NoReturn

import numpy as np

from quatstream.filters.config import Config
from quatstream.filters.program import Program
from quatstream.filters.stages.ends.intake import NORM_TOLERANCE
from quatstream.protocol.errors import DivergedError, InputError
from quatstream.protocol.rows import LARGEST_VALUE, SKIP_INVALID, Array, check_range


def refuse_invalid(program: Program, inputs: Array, targets: Array, times: Array) -> NoReturn:
    check_range(inputs, targets)
    for section in program.sections:
        config = section.chain.config
        if config.signal == "orientation":
            if config.two_signals and config.input_width is None:
                _check_norms("input", inputs)
            _check_norms("desired" if config.two_signals else "input", targets[:, section.column :][:, :4])
    row = np.argmax(~(np.abs(times) <= LARGEST_VALUE) & ~np.isnan(targets).all(axis=1))
    raise InputError(
        f"row {row} has the time {times[row]}, but a sample needs a finite one; {SKIP_INVALID}", "not_finite"
    )


def _check_norms(name: str, rows: Array) -> None:
    norms = np.hypot.reduce(rows.reshape(len(rows), -1, 4), axis=2)
    if (wrong := np.argwhere((np.abs(norms - 1) > NORM_TOLERANCE - 1e-12) & (norms > 0))).size:
        raise InputError(
            f'{name} row {wrong[0, 0]} has norm {norms[tuple(wrong[0])]:.4g}, but signal "orientation" needs unit '
            f'quaternions; for any other four values use signal "quaternion"; {SKIP_INVALID}',
            "not_unit",
        )


def refuse_diverged(config: Config, program: Program, state: Array, inputs: Array) -> NoReturn:
    if isinstance(config.step_size, str) or not config.adapt or "forgetting" in config.rule.options:
        raise DivergedError(
            f"the filter's numbers overflowed at step_size {config.step_size}, and these samples were not "
            "applied; bring the signals to more ordinary units, then reset the filter"
        )
    # A step under 2 / (gain |u|^2) never enlarges the error on the sample that it learns from.
    energy = 1.0 if config.rule.has_gradient else config.projection_order  # Each sample is fitted so often.
    if not config.is_normalized:
        valid = np.where(np.abs(inputs) <= LARGEST_VALUE, inputs, 0.0)
        loudest = max(np.square(rows).sum(axis=1).max() for rows in (valid, *_past_inputs(program, state)))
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


def _past_inputs(program: Program, state: Array) -> list[Array]:
    return [
        place.of(state[section.place]).reshape(-1, section.chain.shape.stride)
        for section in program.sections
        for name, place in section.layout.places.items()
        if name.endswith(".line")
    ]
