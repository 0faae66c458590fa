"""The filter that users hold."""

import warnings
from typing import Any, Self, Unpack

import numpy as np

from quatstream.filters.algorithms import ALGORITHMS
from quatstream.filters.compiler import driver
from quatstream.filters.config import Changes, Config
from quatstream.filters.journal import Journal, open_journal
from quatstream.filters.metrics import read_metrics
from quatstream.filters.program import MODES, Program, program_of
from quatstream.filters.refusals import refuse_diverged, refuse_invalid
from quatstream.filters.snapshot import outline, read_state, write_snapshot
from quatstream.filters.stages.io.reader import InvalidRowError
from quatstream.filters.stages.scoring.score import RunawayError
from quatstream.protocol.errors import InputError
from quatstream.protocol.extrapolation import check_extrapolates, extrapolate
from quatstream.protocol.fields import ChangeFields, ConfigFields
from quatstream.protocol.hypercomplex import components, hypercomplex, numbers_of, width_in
from quatstream.protocol.results import arrays_of, result_of
from quatstream.protocol.rows import EXTRA_FIELDS, NO_TIMES, WIDTHS, Array, Flags, Result, parts_of

# Small calls take a few microseconds, so even looking these up would show.
_empty, _zeros, _new_tuple, _BYTE = np.empty, np.zeros, tuple.__new__, np.dtype(np.uint8)
_WORTH_A_JOURNAL = 8
"""Calls for one sample that have gone the long way."""


class Filter:
    """An adaptive filter. The keyword arguments are the fields of `Config`.

    >>> rng = np.random.default_rng(0)
    >>> noise = rng.standard_normal((5000, 3))
    >>> f = Filter(mode="identify", signal="vector", taps=2)
    >>> result = f.process(noise, noise[:, ::-1] * 0.5)
    >>> result.output.shape, f.metrics["gain_db"] > 60
    ((5000, 3), True)

    A call that raises has changed nothing. Use one filter from one thread at a time;
    different filters run in parallel. `copy.copy` gives an independent filter, at almost no cost.
    """

    # The state array is replaced and not written to, which makes refusals and copies free; but see `journal`.
    __slots__ = (
        "_config",
        "_extras",
        "_format",
        "_journal",
        "_kernel",
        "_lone_calls",
        "_plan",
        "_program",
        "_state",
    )
    _state: Array
    _journal: Journal | None

    def __init__(self, config: Config | None = None, /, **fields: Unpack[ConfigFields]) -> None:
        if not isinstance(config, Config | None):
            raise _not_a_config(config)
        if config is None or fields:
            config = Config.checked({**(config.model_dump() if config else {}), **fields})
        self._configure(config, _affordable(program_of(config)))
        self.reset()

    def _configure(self, config: Config, program: Program) -> None:
        self._plan, self._kernel, self._journal = program.plan, driver.load().block, None
        self._config, self._format, self._program = config, config.row_format, program
        self._lone_calls, self._extras = 0, EXTRA_FIELDS.get(config.mode, ())

    def process(self, input: Any, desired: Any = None, t: Any = None, confidence: Any = None) -> Result:
        """Filter some samples, one row each, at the times `t` if there is a `time_unit`.

        Rows may be an array, lists, a dict of axes, a DataFrame or a SciPy `Rotation`. NaN marks a missing sample.
        An array of complex numbers is a "point", and one of numpy-quaternion's has four values; each comes back so.
        `confidence` has a number for each row, or for each part of each: higher is better, and 0 or NaN is missing.
        """
        if (journal := self._journal) is not None and confidence is None:
            self._journal = None
            if (result := journal((input, desired, t))) is not None:
                self._journal = journal
                return result
        try:
            inputs, targets = self._format.arrays(input, desired)
        except InputError:
            if hypercomplex(input) is None and hypercomplex(desired) is None:
                raise
            return self._process_hypercomplex(input, desired, t, confidence)
        times = NO_TIMES if t is None else self._times(t, len(inputs))
        confidences = None if confidence is None else self._format.confidences(confidence, len(inputs))
        rows, flags = self._advance(inputs, targets, times, confidences)
        if len(inputs) == 1 and confidence is None:
            self._lone_calls += 1
            if self._lone_calls % _WORTH_A_JOURNAL == 0:
                self._state = driver.aligned_copy(self._state)
                self._journal = open_journal(self._config, self._program, self._state)
        return self._result(rows, flags)

    def _process_hypercomplex(self, input: Any, desired: Any, t: Any, confidence: Any) -> Result:
        """Results are numbers of the target's kind, with a column for each part if there are several. `std` is real."""
        order, given = self._format.order, [hypercomplex(input), hypercomplex(desired)]
        rows = [
            values if numbers is None else components(numbers, order)
            for values, numbers in zip((input, desired), given, strict=True)
        ]
        target, kinds = given[self._format.two_signals], set(parts_of(self._format.signal))
        if target is not None and target.dtype.kind == "c" and kinds != {"point"}:
            raise InputError('samples must be numbers that are real; for complex ones use signal "point"')
        result = self.process(rows[0], rows[1], t, confidence)
        if target is None:
            return result
        arrays, is_one_part = arrays_of(result), self._format.width == width_in(target.dtype)
        for name in arrays.keys() - {"flags", "std", "anomaly"}:
            numbers = numbers_of(arrays[name], target.dtype, order)
            arrays[name] = numbers[:, 0] if is_one_part else numbers
        return result_of(arrays)

    def _result(self, rows: Array, flags: Flags) -> Result:
        result = _new_tuple(Result, (rows[0], rows[1], rows[2]))
        result.flags = flags
        if self._extras:
            for index, name in enumerate(self._extras, 3):
                setattr(result, name, rows[index])
            if result.anomaly is not None:
                result.anomaly = result.anomaly.take([part.column for part in self._program.sections], 1)
        return result

    def at(self, t: Any) -> Array:
        """In `track`: the signal at a time near the newest sample, or at each of several. It changes nothing.

        Without a `time_unit`, row n has the time n / `rate_hz`, or else n. A part that is lost is NaN.
        """
        config, sections = dict(self._config), self._program.sections
        check_extrapolates(config)
        newest = [section.layout.view("newest_row", self._state[section.place]) for section in sections]
        output, velocity = (
            np.concatenate(
                [getattr(row, name)[: row.width] * (1 if row.is_known else np.nan) for row in newest]
            )
            for name in ("output", "velocity")
        )
        layout, state = sections[0].layout, self._state[sections[0].place]
        if self._config.time_unit:
            time = layout.view("clock", state).time
        else:
            time = (layout.view("tile", state).samples - 1) / (self._config.rate_hz or 1.0)
        return extrapolate(config, time + newest[0].ahead, output, velocity, t)

    def _times(self, t: Any, count: int) -> Array:
        if self._format.time_unit is None:
            warnings.warn("t is not used unless the filter has a time_unit", stacklevel=3)
        return self._format.times(t, count)

    def _advance(
        self, inputs: Array, targets: Array, times: Array = NO_TIMES, confidences: Array | None = None
    ) -> tuple[Array, Flags]:
        """The result's fields as one array, and the flags, for arguments that have passed `RowFormat`."""
        count, program = len(inputs), self._program
        rows = _empty((3 + len(self._extras), count, self._format.width))
        flags = _zeros((count, len(program.sections)), _BYTE)
        if not count:
            return rows, flags
        if self._format.time_unit and len(times) != count:
            self._format.times(times if len(times) else None, count)
        if confidences is not None:
            targets = self._format.masked(targets, confidences)
            inputs = inputs if self._format.two_signals else targets
        beside = inputs
        if self._format.mode == "track":
            beside = _zeros(flags.shape) if confidences is None else np.ascontiguousarray(confidences)
        state, room = _empty(program.state_size), driver.own_memory(program.memory_size)
        room = driver.spare.memory if room is None else room
        try:
            self._kernel(self._plan, self._state, state, beside, targets, times, rows, flags, room)
        except InvalidRowError:
            refuse_invalid(program, inputs, targets, times)
        except (RunawayError, driver.OverflowedError):
            refuse_diverged(self._config, program, self._state, inputs)
        self._state, self._journal = state, None
        return rows, flags

    @property
    def config(self) -> Config:
        return self._config

    @property
    def weights(self) -> Array:
        """A row of four values for each entry of the regressor, part after part. With "auto", the mix as it stands."""
        return np.vstack([section.weights(self._state) for section in self._program.sections])

    @property
    def metrics(self) -> dict[str, Any]:
        return read_metrics(self._config, self._program, self._state)

    def reset(self) -> None:
        """Forget the weights, the past samples and the metrics."""
        self._state, self._journal = np.zeros(self._program.state_size), None

    def update(self, **changes: Unpack[ChangeFields]) -> None:
        """Change `step_size`, `adapt`, `leakage`, `smoothness`, `noise_std`, `sensitivity` or a track's `horizon_s`.

        "auto" and a numeric step weigh different things, so a change between the two starts the weights
        afresh, except in `identify` and `cancel`, where they describe the same system.
        """
        given = Changes.checked(changes).given
        if "horizon_s" in given:
            if self._config.mode != "track":
                raise InputError('horizon_s can change in mid-stream only in mode "track"', "bad_config")
            given["horizon"] = 0
        config = Config.checked({**self._config.model_dump(), **given})
        program = _affordable(program_of(config))
        state = np.zeros(program.state_size)
        for old, new in zip(self._program.sections, program.sections, strict=True):
            new.layout.carry_over(state[new.place], old.layout, self._state[old.place])
            if config.two_signals and config.is_auto != self._config.is_auto:
                new.adopt(state, old.weights(self._state))
            if config.step_size != self._config.step_size:
                new.layout.view("score", state[new.place]).raise_divergence_limit()
        self._configure(config, program)
        self._state = state

    def snapshot(self) -> dict[str, Any]:
        """The whole filter as a versioned dict, ready for JSON."""
        return write_snapshot(self._config, self._program, self._state, as_lists=True)

    @classmethod
    def from_snapshot(cls, snapshot: dict[str, Any]) -> Self:
        """A filter that carries on, bit for bit, where the snapshot was taken."""
        return cls._restored(snapshot, is_own=False)

    @classmethod
    def _restored(cls, snapshot: dict[str, Any], is_own: bool) -> Self:
        config = Config.checked(outline(snapshot)[1])
        program = program_of(config)
        restored = object.__new__(cls)
        restored._state = read_state(config, program, snapshot, is_own)
        restored._configure(config, program)
        return restored

    def __copy__(self) -> Self:
        twin, self._journal = object.__new__(type(self)), None
        for name in Filter.__slots__:
            setattr(twin, name, getattr(self, name))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_snapshot, (self.snapshot(),)

    def __repr__(self) -> str:
        fields = {name: value for name, value in self._config.given.items() if name != "true_weights"}
        return f"Filter({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


def _not_a_config(given: Any) -> InputError:
    fix = "Filter(**fields)" if isinstance(given, dict) else 'Filter(mode="denoise", signal="vector")'
    for field, values in (("mode", MODES), ("signal", WIDTHS), ("algorithm", ALGORITHMS)):
        if isinstance(given, str) and given in values:
            fix = f'Filter({field}="{given}")'
    return InputError(f"a filter's settings go by name; write {fix}", "bad_config")


def _affordable(program: Program) -> Program:
    """A call needs the state twice, and working memory. Asking for that costs nothing until it is written to."""
    size = 2 * program.state_size + program.memory_size
    try:
        np.empty(size)
    except (MemoryError, ValueError):
        raise InputError(
            f"this filter needs {8 * size / 1e9:,.0f} GB of memory, which is more than there is; use fewer taps",
            "bad_config",
        ) from None
    return program
