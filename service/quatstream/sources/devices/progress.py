"""How far one sensor of a recording has got, as a few integers that are stored with its filter."""

from collections import Counter

import numpy as np

from quatstream.sources.devices.sensor_logger import Track

_REMEMBERED = 62
"""Messages whose arrival is kept, a bit each, to tell a repeated one from a late one."""


def new_marks() -> dict[str, int]:
    """The newest message and sample time, the usual time between samples, and those bits."""
    return {"message": -1, "time_ns": -1, "step_ns": 0, "seen": 0}


def overtakes(marks: dict[str, int], number: int, track: Track) -> bool:
    """Whether samples of an earlier message may still be on their way. A slow sensor skips messages."""
    gap = int(track.times[0]) - marks["time_ns"]
    return number > marks["message"] + 1 and gap > 1.5 * marks["step_ns"]


def advance(marks: dict[str, int], number: int, track: Track) -> tuple[int, Counter[str]]:
    """Note the message. Returns the index of its first new sample, and what becomes of each sample."""
    first = int(np.searchsorted(track.times, marks["time_ns"], side="right"))
    newest = max(number, marks["message"])
    seen = marks["seen"] << min(newest - marks["message"], _REMEMBERED)
    bit = 1 << min(newest - number, _REMEMBERED)
    old = "repeated" if seen & bit & ((1 << _REMEMBERED) - 1) else "late"
    marks.update(message=newest, seen=(seen | bit) & ((1 << _REMEMBERED) - 1))
    if first < len(track.times):
        steps = np.diff(track.times[first:], prepend=max(marks["time_ns"], 0))[marks["time_ns"] < 0 :]
        step = np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else 0
        marks.update(time_ns=int(track.times[-1]), step_ns=int(step))
    return first, Counter({"applied": len(track.times) - first, old: first})
