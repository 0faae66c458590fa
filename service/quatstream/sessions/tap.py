"""Recent samples for observers, thinned. A session has a tap only while someone watches it."""

import time
from collections import deque
from typing import Any

import numpy as np

from quatstream.protocol.frames import Frame
from quatstream.protocol.rows import Array, Result

_FRAMES = 256
_UNWATCHED_S = 3.0


def _every(count: int, most: int) -> slice:
    """At most `most` evenly spaced indices, ending on the last."""
    step = max(-(-count // most), 1)
    return slice((count - 1) % step, None, step)


class Tap:
    def __init__(self, most: int) -> None:
        self._most = most
        self._frames: deque[tuple[range, Array, Array, Array]] = deque(maxlen=_FRAMES)
        self._read_at = time.monotonic()

    @property
    def abandoned(self) -> bool:
        return time.monotonic() - self._read_at > _UNWATCHED_S

    def add(self, seq: int, frame: Frame, rows: Array) -> None:
        count = rows.shape[1]
        if count != len(frame.inputs):  # Repeated samples, which were shown the first time.
            return
        if count <= self._most:
            self._frames.append((range(seq, seq + count), frame.inputs, frame.targets, rows))
        else:
            some = _every(count, self._most)
            copies = frame.inputs[some].copy(), frame.targets[some].copy(), rows[:, some].copy()
            self._frames.append((range(seq, seq + count)[some], *copies))

    def read(self, since: int, two_signals: bool) -> dict[str, Any]:
        """The samples from index `since` on, as lists."""
        self._read_at = time.monotonic()
        frames = [frame for frame in self._frames if frame[0] and frame[0][-1] >= since]
        names = ("index", "input", *["desired"] * two_signals, *Result._fields)
        if not frames:
            return {name: [] for name in names}
        indices, inputs, targets, rows = zip(*frames, strict=True)
        index = np.concatenate([np.arange(span.start, span.stop, span.step) for span in indices])
        distinct, first = np.unique(index, return_index=True)
        first = first[distinct >= since]
        some = first[_every(len(first), self._most)]
        signals = (inputs, targets)[: 1 + two_signals]
        columns = [
            index[some],
            *(np.concatenate(signal)[some] for signal in signals),
            *np.concatenate(rows, axis=1)[:, some],
        ]
        return {name: column.tolist() for name, column in zip(names, columns, strict=True)}
