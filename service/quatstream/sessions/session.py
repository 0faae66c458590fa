"""One session's filter and its place in the stream. No I/O, no clock and no locks."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from quatstream.filters.filter import Filter
from quatstream.filters.program import Program
from quatstream.filters.snapshot import write_snapshot
from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.frames import Frame
from quatstream.protocol.limits import Limits
from quatstream.protocol.results import concatenate, layout_of, take
from quatstream.protocol.rows import Array, Result
from quatstream.sessions.admission import USUAL_WIDTH, true_weights_bytes
from quatstream.sessions.alarms import AlarmLog
from quatstream.sessions.history import Unsaved

_OVERHEAD_BYTES = 4096
"""The Python objects of a session."""
_HELD_OVERHEAD_BYTES = 1024
"""Those of one frame's result."""


class SessionFilter(Filter):
    """A filter with the fast paths that a server needs for each frame and checkpoint."""

    __slots__ = ()

    def advance(
        self, inputs: Array, targets: Array, times: Array, confidences: Array | None = None
    ) -> Result:
        """As `process`, for rows that have passed `RowFormat`."""
        rows, flags = self._advance(inputs, targets, times, confidences)
        return self._result(rows, flags)

    @property
    def errors(self) -> tuple[float, float]:
        """The mse and its baseline."""
        return self._program.errors(self._state)

    @property
    def anomaly_scores(self) -> list[tuple[float, int]]:
        """Each part's `anomaly_score` and `anomaly_index`. Far quicker than all the metrics."""
        state, whole = self._state, self._state.view(np.int64)
        starts = ((section.place.start, section.layout.places) for section in self._program.sections)
        return [
            (
                state.item(at + places["score.anomaly"].start),
                whole.item(at + places["score.anomaly_index"].start),
            )
            for at, places in starts
        ]

    @property
    def state(self) -> Array:
        return self._state

    @property
    def program(self) -> Program:
        return self._program

    def snapshot_of_arrays(self) -> dict[str, Any]:
        return write_snapshot(self._config, self._program, self._state, as_lists=False)

    @classmethod
    def from_store(cls, snapshot: dict[str, Any]) -> "SessionFilter":
        return cls._restored(snapshot, is_own=True)


@dataclass(slots=True)
class Session:
    id: str
    uid: str
    """Tells this session from an earlier or later one with the same id."""
    filter: SessionFilter
    created_at: float
    active_at: float
    label: str = ""
    ttl_s: float | None = None
    next_seq: int = 0
    writer: int = 0
    """The number of the latest stream. A stream that reconnects keeps its number."""
    resumable: bool = False
    """Whether a stream that resends after a crash is open, and so may hold results beyond the checkpoint."""
    held: list[tuple[int, Result]] = field(default_factory=list)
    """Results not yet acknowledged, as (seq, result). They run without a gap up to `next_seq`."""
    marks: dict[str, int] = field(default_factory=dict)
    """How far a source without `seq` has got, kept in step with the filter."""
    alarms: AlarmLog | None = None
    """In mode "monitor"."""
    history: int = 0
    """How many of its newest rows the store keeps for readers."""
    unsaved: Unsaved | None = None
    """Those of them that are not stored yet."""
    _row_bytes: int = field(init=False)
    """Of one sample's result."""

    def __post_init__(self) -> None:
        layout = layout_of(self.filter.config.row_format)
        self._row_bytes = sum(own.dtype.itemsize * width for own, width in layout.items())
        if self.history:
            unsaved, row_format = self.unsaved, self.filter.config.row_format
            self.unsaved = unsaved.copy() if unsaved else Unsaved(self.history, row_format)
        if self.alarms is None and self.filter.config.mode == "monitor":
            self.alarms = AlarmLog(np.zeros(len(self.filter.program.sections), bool))

    @property
    def in_alarm(self) -> bool:
        return self.alarms is not None and bool(self.alarms.active.any())

    def reset(self) -> None:
        self.filter.reset()
        if self.alarms is not None:
            self.alarms = self.alarms.cleared(self.next_seq)

    def copy(self) -> "Session":
        return replace(self, filter=copy.copy(self.filter), held=list(self.held), marks=dict(self.marks))

    @property
    def expires_at(self) -> float | None:
        return None if self.ttl_s is None else self.active_at + self.ttl_s

    @property
    def nbytes(self) -> int:
        size = _OVERHEAD_BYTES + self.filter.state.nbytes + true_weights_bytes(self.filter.config)
        if self.alarms is not None:
            size += self.alarms.events.nbytes
        if self.unsaved is not None:
            size += self.unsaved.nbytes
        if self.held:
            size += (self.next_seq - self.held[0][0]) * self._row_bytes + len(
                self.held
            ) * _HELD_OVERHEAD_BYTES
        return size

    def apply(self, frame: Frame, limits: Limits) -> tuple[int, Result]:
        """Filter the frame's new samples. Returns the reply's seq and result, repeated rows included."""
        inputs, targets, seq, ack, times, confidences = frame
        start = self.next_seq
        if seq is None or seq == start:
            reply = start, (fresh := self.filter.advance(inputs, targets, times, confidences))
        elif seq > start:
            raise QuatstreamError(
                f"the frame starts at sample {seq}, but the next one expected is {start}; send from there on",
                "sequence_gap",
                expected=start,
            )
        else:
            first, repeated = self._repeat(seq, min(seq + len(inputs), start), ack or 0)
            new = slice(start - seq, None)
            confidences = None if confidences is None else confidences[new]
            fresh = self.filter.advance(inputs[new], targets[new], times[new], confidences)
            reply = first, concatenate([*repeated, fresh])
        if count := len(fresh.output):
            self.next_seq = start + count
            if self.alarms is not None:
                self.alarms = self.alarms.after(start, fresh.flags, times[-count:])
            if self.unsaved is not None:
                self.unsaved.add(start, self.next_seq, frame, fresh)
            if seq is not None:
                self.held.append((start, fresh))
            elif self.held:
                self.held.clear()
        if self.held:
            self.acknowledge(ack or 0, limits)
        return reply

    def _repeat(self, start: int, stop: int, ack: int) -> tuple[int, list[Result]]:
        """The kept results from `start` to `stop`, less any that are gone and that the client has."""
        oldest = self.held[0][0] if self.held else self.next_seq
        if start < oldest:
            if max(start, ack) < min(oldest, stop):
                raise QuatstreamError(
                    f"samples from {start} were applied before, and their results are no longer kept: they were "
                    f"acknowledged, sent without seq, or beyond max_unacked_samples. Carry on from {self.next_seq}",
                    "results_gone",
                    expected=self.next_seq,
                )
            if stop <= oldest:
                return (stop if stop == self.next_seq else start), []
            start = oldest
        return start, [
            take(kept, slice(max(start - seq, 0), stop - seq)) for seq, kept in self.held if seq < stop
        ]

    def acknowledge(self, ack: int, limits: Limits) -> None:
        """Let go of the results before `ack`, and of the oldest ones past the limits, bar the last frame's."""
        held, most = self.held, limits.max_unacked_samples
        while held:
            seq, result = held[0]
            count, width = result.output.shape
            if seq + count > ack:
                behind = self.next_seq - seq
                fits = behind <= most and behind * width <= most * USUAL_WIDTH
                if len(held) == 1 or (fits and len(held) <= limits.max_unacked_frames):
                    break
            del held[0]

    def describe(self, config: object = None) -> dict[str, Any]:
        """`config` stands in for the whole configuration, for a caller that has it in another form."""
        return {
            "id": self.id,
            "uid": self.uid,
            "label": self.label,
            "config": self.filter.config.model_dump() if config is None else config,
            "next_seq": self.next_seq,
            "metrics": self.filter.metrics,
            "ttl_s": self.ttl_s,
            "history": self.history,
            "created_at": self.created_at,
            "active_at": self.active_at,
        }
