"""What can be asked of a session's owner. Arguments and answers are plain data, as they may cross replicas."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, TypeVar

from quatstream.filters.compiler import pool
from quatstream.filters.config import Config
from quatstream.protocol.limits import Limits
from quatstream.sessions import records
from quatstream.sessions.admission import check_config
from quatstream.sessions.memory import build_filter, off_loop_if_large
from quatstream.sessions.resident import Resident, moved, not_found, taken_over
from quatstream.sessions.session import Session
from quatstream.sessions.table import Table
from quatstream.sessions.tap import Tap

T = TypeVar("T")

_WRITER_RETURN_S = 3.0
_WATCHED_WEIGHTS = 256


class Operations:
    READS = ("describe", "weights", "record", "snapshot", "peek", "checkpoint")
    WRITES = ("update", "reset", "release", "forget")

    def __init__(self, table: Table, limits: Limits) -> None:
        self._table, self._limits = table, limits

    async def change(self, resident: Resident, edit: Callable[[Session], Awaitable[T]]) -> T:
        """Edit a copy of the session, store it, and only then put it in place.

        The stream waits meanwhile: rows made with a change that a crash then lost could not be made again.
        """
        await self._await_writer(resident)
        async with resident.lock:
            if resident.gone:
                raise resident.gone
            changed = resident.session.copy()
            answer = await edit(changed)
            changed.active_at = time.time()
            growth = changed.nbytes - resident.session.nbytes
            if growth > 0:
                self._table.require_space(resident.session)
            async with self._table.memory.room(growth + self._table.programs.cost(changed.filter.program)):
                await self._table.checkpoints.commit(resident, changed)
                self._table.count(resident)
            resident.touch()
        return answer

    @staticmethod
    async def _await_writer(resident: Resident) -> None:
        """After a crash the writer may hold rows beyond the checkpoint. A change belongs after those."""
        deadline = time.monotonic() + _WRITER_RETURN_S
        while not resident.gone and resident.behind_writer:
            if time.monotonic() > deadline:
                resident.answered = 0
                resident.session.resumable = resident.writer is not None
            await asyncio.sleep(0.01)

    async def describe(self, resident: Resident) -> dict[str, Any]:
        return resident.describe()

    async def weights(self, resident: Resident) -> dict[str, Any]:
        session = resident.session
        return {"next_seq": session.next_seq, "weights": session.filter.weights.tolist()}

    async def record(self, resident: Resident) -> dict[str, Any]:
        """The filter as it is stored, which costs far less to make and to send than its snapshot."""
        session = resident.session.copy()
        session.held = []
        return {"body": (await off_loop_if_large(session.nbytes, records.encode, session)).body}

    async def snapshot(self, resident: Resident) -> dict[str, Any]:
        """Only replicas of an older version ask for this, during an upgrade."""
        return resident.session.filter.snapshot()

    async def peek(self, resident: Resident, since: int | None) -> dict[str, Any]:
        """The session and its samples from `since` on, for observers."""
        session, config = resident.session, resident.session.filter.config
        resident.tap = resident.tap or Tap(self._limits.watch_samples)
        since = session.next_seq if since is None else since
        found = resident.describe() | resident.tap.read(since, config.row_format)
        found["metrics"] = resident.tap.peaks.in_metrics(found["metrics"], since)
        if session.alarms is not None:
            found["alarm_log"] = session.alarms.packed()
        weights = session.filter.weights.tolist() if config.regressor_length <= _WATCHED_WEIGHTS else None
        return found | {"weights": weights, "streaming": resident.writer is not None}

    async def checkpoint(self, resident: Resident) -> dict[str, Any]:
        """For a reader of the history, who is to find every row that the writer has had."""
        if resident.session.history:
            await self._table.checkpoints.save_rows([resident])
        return {}

    async def update(self, resident: Resident, changes: dict[str, Any]) -> dict[str, Any]:
        def apply(session: Session) -> None:
            fields = session.filter.config.model_dump() | changes
            if "horizon_s" in changes:
                del fields["horizon"]  # It takes the place of that.
            check_config(Config.checked(fields), self._limits)
            session.filter.update(**changes)

        if pool.progress():  # A trial on a copy gets the new kernels while the stream runs on.
            await build_filter(0, apply, resident.session.copy())
        await self.change(resident, partial(build_filter, 0, apply))
        return resident.describe()

    async def reset(self, resident: Resident) -> dict[str, Any]:
        async def edit(session: Session) -> None:
            session.reset()

        await self.change(resident, edit)
        return resident.describe()

    async def release(self, resident: Resident, resume: int | None, for_stream: bool) -> dict[str, Any]:
        resident.check(None, resume)
        await self._table.hand_over(resident, taken_over() if for_stream and not resume else moved())
        return {}

    async def forget(self, resident: Resident, epoch: int) -> dict[str, Any]:
        """Another replica has deleted the session."""
        if resident.lease.epoch == epoch:
            self._table.drop(resident, not_found(resident.session.id))
        return {}
