"""The one compiled entry point: a state and some samples in, rows and a new state out."""

import threading
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import types

from quatstream.filters.kernels.auto import run_auto
from quatstream.filters.kernels.compiler import entry_point
from quatstream.filters.kernels.denoise import clean, track_levels
from quatstream.filters.kernels.ingest import ingest
from quatstream.filters.kernels.layout import DIVERGED, DONE, LEVELLED
from quatstream.filters.kernels.memory import plan_at, scalars_at
from quatstream.filters.kernels.plain import run_plain
from quatstream.filters.kernels.score import score, summarise
from quatstream.filters.kernels.stepped import run_stepped
from quatstream.filters.kernels.vectors import load8, move, spread8, start_of, store, within
from quatstream.protocol.rows import Array

_loading = threading.Lock()


def _process(plans: Array, state: Array, inputs: Array, desired: Array, rows: Array, new_state: Array) -> int:
    plan = start_of(plans)
    p = plan_at(plan)
    memory = np.empty(p.memory_size + 8 - p.x)
    start = ((-(memory.ctypes.data // 8)) & 7) - p.x  # Whole vectors must not straddle cache lines.
    m = start_of(memory) + start
    s = scalars_at(m)
    move(m, start_of(state), p.state_size)
    history, forecasts, baselines = p.depth * p.stride, 4 * p.lag, 4 * max(p.lag, 1)
    total = len(inputs)
    s.anomaly, s.anomaly_index = 0.0, s.samples
    for done in range(0, total, p.tile):
        count = min(p.tile, total - done)
        move(m + p.line, m + p.history, history)
        move(m + p.guesses, m + p.forecasts, forecasts)
        move(m + p.naive, m + p.baselines, baselines)
        at = done * p.width
        verdict, whole = ingest(p, m, start_of(inputs) + at * p.inputs, start_of(desired) + at, count)
        if verdict != DONE:
            return verdict
        if p.source == LEVELLED:
            track_levels(p, m, count)
        if p.auto:
            run_auto(plan, m, count)
        elif p.plain:
            run_plain(plan, m, count, whole)
        else:
            run_stepped(plan, m, count)
        if p.denoise:
            clean(p, m, count)
        if not score(p, m, count, start_of(rows) + at, total * p.width, whole):
            return DIVERGED
        move(m + p.history, m + (p.line + count * p.stride), history)
        move(m + p.forecasts, m + (p.guesses + 4 * count), forecasts)
        move(m + p.baselines, m + (p.naive + 4 * count), baselines)
        s.samples += count
    summarise(p, m)
    nothing = spread8(0.0)  # Stays zero unless a value is infinite or NaN.
    for k in range(0, p.state_size, 8):
        values = load8(m + k)
        nothing = nothing + (values - values)
        store(start_of(new_state) + k, values)
    new_state[0] = memory[start]  # Numba frees an array after its last use by name.
    return DONE if within(nothing, 0.0) else DIVERGED


@cache
def _compile() -> Callable[..., int]:
    flat, table = types.float64[::1], types.float64[:, ::1]
    return entry_point(_process, types.int64(flat, flat, table, table, types.float64[:, :, ::1], flat))


def load() -> Callable[..., int]:
    """The compiled `_process`. All its arrays must be C-contiguous float64, in the shapes of the plan."""
    with _loading:
        return _compile()
