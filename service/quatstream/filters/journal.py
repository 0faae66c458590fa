"""The short way for a stream that comes one sample a call.

A call normally makes a new state, so that a refusal leaves the old one. For one sample, that copy and the new arrays
are most of the work. A journal writes to one private state, and keeps the samples since its last copy of that, to
take them again after a refusal.
"""

import sys
from collections.abc import Callable, Generator
from itertools import repeat
from struct import Struct
from typing import Any

import numpy as np

from quatstream.filters.compiler import driver
from quatstream.filters.config import Config
from quatstream.filters.program import Program
from quatstream.protocol.containers import as_numbers
from quatstream.protocol.rows import EXTRA_FIELDS, Array, Flags, Result

_Call = tuple[Any, Any, Any]
Journal = Callable[[_Call], Result | None]
"""Answers `(input, desired, t)`. It gives None, with nothing changed, for a call that must go the long way: any but
one good, plain sample. After that, or after an exception, it is spent."""

_LENGTH = 256
_RESULTS = 64
"""That share an array. Any one of them keeps it all in memory."""
_LARGE_STATE = 1 << 13
"""From this size on, a state that cannot diverge ("auto" on one signal) is checked for overflow only now and then."""
_ARRAY, _FLOAT = np.ndarray, np.dtype(np.float64)
_NUMBERS = frozenset([float, int, np.float64, np.float32])
_HAS_GIL = getattr(sys, "_is_gil_enabled", lambda: True)()
_shared_room = np.empty_like(driver.spare.memory)
"""Working memory for the journals of every thread: the kernel for one sample holds the GIL, so they take turns."""


def _room_for(program: Program) -> Array:
    if (own := driver.own_memory(program.memory_size)) is not None:
        return own
    return _shared_room if _HAS_GIL else np.empty(program.memory_size + 8)


def _packer(width: int) -> Callable[[Any], bytes]:
    """A function that gives one sample as doubles, and raises for all that needs a closer look."""
    shapes, pack = ((width,), (1, width)), Struct(f"{width}d").pack

    def packed(values: Any) -> bytes:
        kind = type(values)
        if kind is _ARRAY and values.shape in shapes:
            doubles: Array = values if values.dtype is _FLOAT else as_numbers("a sample", values, width)
            return doubles.tobytes()
        if kind in _NUMBERS:
            return pack(values)
        if kind is list or kind is tuple:
            values = values[0] if len(values) == 1 and type(values[0]) is list else values
            if len(values) == width and _NUMBERS.issuperset(map(type, values)):
                return pack(*values)
        raise TypeError

    return packed


def _absent(values: Any) -> bytes:
    if values is not None:
        raise TypeError
    return b""


def _page(config: Config, program: Program) -> tuple[Array, Flags, list[Result]]:
    """Arrays for the next results, and those results as views of them. No Python runs here for each one."""
    names = EXTRA_FIELDS.get(config.mode, ())
    rows = np.empty((3 + len(names), _RESULTS, config.width))
    flags, fields = np.zeros((_RESULTS, len(program.sections)), np.uint8), rows[:, :, None]
    results = list(map(tuple.__new__, repeat(Result), zip(fields[0], fields[1], fields[2], strict=False)))
    for name, views in zip(("flags", *names), (flags[:, None], *fields[3:]), strict=True):
        any(map(setattr, results, repeat(name), views))  # Each gives None, so all are set.
    return rows, flags, results


def _answers(config: Config, program: Program, state: Array) -> Generator[Result | None, _Call, None]:
    """A generator, since it reaches its variables sooner than a method does its attributes."""
    kernel, plan, room = driver.load().sample, program.plan, _room_for(program)
    checks = not config.is_auto or config.two_signals or program.state_size < _LARGE_STATE
    shape, pack_input = (config.row_format.input_width,), _packer(config.row_format.input_width)
    pack_desired = _packer(config.width) if config.two_signals else _absent
    pack_time = _packer(1) if config.time_unit else _absent
    no_confidence = bytes(8 * len(program.sections) * (config.mode == "track"))
    takes_more = config.two_signals or config.time_unit is not None or config.mode == "track"
    is_monitor, columns = config.mode == "monitor", np.array([section.column for section in program.sections])
    start, samples = state.copy(), list[bytes]()
    input, desired, t = yield None
    while True:
        if len(samples) == _LENGTH:
            start[:], samples = state, []
        rows, flags, results = _page(config, program)
        for row, result in enumerate(results):
            try:
                if type(input) is _ARRAY and input.dtype is _FLOAT and input.shape == shape:
                    sample = input.tobytes()
                else:
                    sample = pack_input(input)
                if takes_more or desired is not None or t is not None:
                    sample = pack_desired(desired) + sample + no_confidence + pack_time(t)
            except Exception:
                yield None
                return
            try:
                kernel(plan, state, sample, rows, flags, row, room, checks or not samples)
                if is_monitor:
                    result.anomaly = result.anomaly.take(columns, 1)
            except BaseException as error:
                state[:], unused = start, (np.empty_like(rows), np.empty_like(flags))
                for sample in samples:
                    kernel(plan, state, sample, *unused, 0, room, False)
                if isinstance(error, Exception):
                    yield None
                    return
                raise
            samples.append(sample)
            input, desired, t = yield result


def open_journal(config: Config, program: Program, state: Array) -> Journal:
    """From now on `state` is written to, so it must be the filter's own."""
    answers = _answers(config, program, state)
    next(answers)
    return answers.send
