"""Sessions as the server sees them: the same calls, whichever replica owns the session."""

import asyncio
import contextlib
import logging
import os
import secrets
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from quatstream.filters.config import Config
from quatstream.filters.snapshot import outline
from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.frames import Frame, too_many_samples
from quatstream.protocol.limits import Limits
from quatstream.protocol.rows import Result
from quatstream.sessions import records
from quatstream.sessions.admission import check_config, check_history, state_bytes
from quatstream.sessions.history import MOST_UNSAVED_BYTES
from quatstream.sessions.memory import build_filter
from quatstream.sessions.operations import Operations
from quatstream.sessions.resident import Resident, Writer, not_found, taken_over
from quatstream.sessions.revocations import Revocations
from quatstream.sessions.routing import Router, check_id
from quatstream.sessions.session import Session, SessionFilter
from quatstream.sessions.stores.base import Lease, Message, Store
from quatstream.sessions.table import Table

log = logging.getLogger(__name__)

_SCAN_BATCH = 500


def _listed(resident: Resident, stored: dict[str, Any]) -> dict[str, Any]:
    try:
        return records.summary_of(resident.describe())
    except Exception:  # Whatever is wrong with this session, the others must be listed. Checkpoints log it.
        return stored


class Sessions:
    def __init__(
        self, store: Store, limits: Limits, idle_timeout_s: float, checkpoint_interval_s: float
    ) -> None:
        self.limits, self._store, self._interval_s = limits, store, checkpoint_interval_s
        self.table = Table(store, limits, idle_timeout_s)
        self._checkpoints = self.table.checkpoints
        self.revocations = Revocations(store, self._checkpoints)
        self._operations = Operations(self.table, limits)
        self._router = Router(store, self.table, self._operations)
        self._threads = ThreadPoolExecutor(max((os.cpu_count() or 2) - 1, 2), "filter")
        self._closing = asyncio.Event()
        self.frames = self.samples = self.alarms = 0

    async def __aenter__(self) -> "Sessions":
        with contextlib.suppress(QuatstreamError):  # A store that is down may come up.
            await self._checkpoints.guard(self._store.connect())
        self._store.listen(self._router.answer)
        await self._maintain()
        self._maintenance = asyncio.create_task(self._maintain_periodically())
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._closing.set()
        await self._maintenance
        await self.table.close()
        await self._store.close()
        self._threads.shutdown()

    async def _maintain(self) -> None:
        await self.table.maintain()
        with contextlib.suppress(
            QuatstreamError
        ):  # Tried even when writes fail, as the store may only be full.
            await self.revocations.refresh()

    async def _maintain_periodically(self) -> None:
        due = time.monotonic()
        while True:
            due = max(due + self._interval_s, time.monotonic())
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), due - time.monotonic())
            if self._closing.is_set():
                return
            try:
                await self._maintain()
            except Exception:
                log.exception("maintenance failed")

    async def create(
        self,
        source: Config | dict[str, Any],
        id: str | None = None,
        label: str = "",
        ttl_s: float | None = None,
        marks: dict[str, int] | None = None,
        history: int = 0,
    ) -> dict[str, Any]:
        """A new session from a configuration, or from a snapshot, whose stream carries on where it stood."""
        config = source if isinstance(source, Config) else Config.checked(outline(source)[1])
        check_config(config, self.limits)
        check_history(history, config, self.limits)
        name = id or secrets.token_hex(8)

        async def make() -> Session:
            build = SessionFilter if isinstance(source, Config) else SessionFilter.from_snapshot
            made = await build_filter(state_bytes(config), build, source)
            now = time.time()
            return Session(
                name,
                secrets.token_hex(8),
                made,
                now,
                now,
                label,
                ttl_s,
                made.metrics["samples"],
                marks=marks or {},
                history=history,
            )

        resident = await self.table.create(name, make)
        log.info("session created", extra={"session": name})
        return resident.describe()

    async def _matching(
        self, after: str, batch: int, prefix: str, label: str | None
    ) -> AsyncGenerator[tuple[str, bytes]]:
        """Ids and summaries. Labels have no index, so every summary under the prefix is read."""
        while True:
            stored = await self._checkpoints.guard(self._store.page(after, batch, prefix))
            for id, summary in stored:
                if label is None or records.label_of(summary) == label:
                    yield id, summary
            if len(stored) < batch:
                return
            after = stored[-1][0]

    async def count(self, prefix: str = "", label: str | None = None) -> int:
        """How many stored sessions have an id that starts with `prefix`, and exactly this label if one is given."""
        return sum([1 async for _ in self._matching("", _SCAN_BATCH, prefix, label)])

    async def page(
        self, after: str, count: int, prefix: str = "", label: str | None = None
    ) -> tuple[list[dict[str, Any]], str | None]:
        """Some sessions, and the cursor for the rest. Those of other replicas are as at their checkpoint."""
        stored, batch = [], count + 1 if label is None else _SCAN_BATCH
        async with contextlib.aclosing(self._matching(after, batch, prefix, label)) as matching:
            async for match in matching:
                stored.append(match)
                if len(stored) > count:
                    break
        found = []
        for id, summary in stored[:count]:
            entry = records.read_summary(id, summary)
            entry["durable"] = entry.get("next_seq")
            resident = self.table.residents.get(id)
            if resident and resident.session.next_seq >= entry.get("next_seq", 0):
                if not resident.expired:
                    found.append(_listed(resident, entry))
                    if len(resident.session.filter.program.sections) > 1:  # Its metrics took long to add up.
                        await asyncio.sleep(0)
            elif (
                not entry.get("ttl_s") or entry["active_at"] + entry["ttl_s"] + self._interval_s > time.time()
            ):
                found.append(entry)
        return found, stored[count - 1][0] if len(stored) > count else None

    async def delete(self, id: str) -> None:
        """Tried even when the store has failed, as it may be full."""
        check_id(id)
        async with self.table.id_lock(id):
            lease = await self.table.locate(id)
            await self._checkpoints.guard(self._store.delete(id))
            if resident := self.table.residents.get(id):
                self.table.drop(resident, not_found(id))
        log.info("session deleted", extra={"session": id})
        # Only so that its stream ends at once: the owner's next write is refused in any case.
        await self._tell_owner(id, lease, "forget", epoch=lease.epoch)

    async def _tell_owner(self, id: str, lease: Lease, operation: str, **arguments: Any) -> None:
        """If that is another replica, and it answers soon."""
        if lease.owner not in ("", self._store.name):
            with contextlib.suppress(QuatstreamError, TimeoutError):
                request = {"operation": operation, "id": id, "uid": None, "arguments": arguments}
                await asyncio.wait_for(self._store.ask(lease.owner, request), 1)

    async def checkpoint(self, id: str) -> None:
        """Have the session's owner, if it has one, store its history now. The session is not loaded or moved."""
        if resident := self.table.residents.get(id):
            await self._operations.checkpoint(resident)
        if self._store.shared and (lease := await self._store.locate(id)):
            await self._tell_owner(id, lease, "checkpoint")

    async def export(self, id: str) -> dict[str, Any]:
        """The session's snapshot, with arrays in place of lists: making a long list would hold up the streams."""
        body = (await self.call(id, "record"))["body"]
        return (await build_filter(len(body), records.decode, id, body)).filter.snapshot_of_arrays()

    async def call(self, id: str, operation: str, uid: str | None = None, **arguments: Any) -> dict[str, Any]:
        """Run one of `Operations` where the session lives."""
        run: Callable[..., Awaitable[Message]] = getattr(self._operations, operation)
        return await self._router.reach(
            id, uid, lambda resident: run(resident, **arguments), operation, arguments
        )

    async def attach(
        self, id: str, uid: str | None, resume: int | None, on_end: Callable[[], None]
    ) -> Writer:
        """Become the session's one writer. `resume` is 0 for a new stream that will resume, or its number.

        The call that came last wins, whichever gets through first: a connection that its client has given up
        may still be waiting for a silent replica.
        """
        came_at = time.monotonic()

        async def here(resident: Resident) -> Writer:
            async with resident.lock:
                if resident.gone:
                    raise resident.gone
                resident.check(uid, resume)
                if resident.writer is not None and resident.writer.came_at > came_at:
                    raise taken_over()
                resident.end_writer(taken_over())
                session = resident.session
                session.writer, session.resumable = resume or session.writer + 1, resume is not None
                if not resume:
                    resident.answered = 0
                resident.dirty = True
                try:
                    await self._checkpoints.save(resident)
                except QuatstreamError as error:
                    if (
                        error.code != "store_unavailable"
                    ):  # A stream may go on, with `durable` standing still.
                        raise
                resident.writer = Writer(resident, on_end, came_at)
                return resident.writer

        return await self._router.reach(id, uid, here, "release", {"resume": resume, "for_stream": True})

    async def detach(self, writer: Writer) -> None:
        resident = writer.resident
        async with resident.lock:
            if resident.writer is not writer:
                return
            resident.lose_writer()
        with contextlib.suppress(QuatstreamError):
            await self._checkpoints.save(resident)

    async def flush(self, writer: Writer, ack: int | None) -> None:
        """Store the session now."""
        resident = writer.resident
        async with resident.lock:
            if ack is not None and not writer.ended:
                resident.answered = ack
                resident.session.acknowledge(ack, self.limits)
                self.table.count(resident)
        await self._checkpoints.save(resident)

    def process_now(self, writer: Writer, frame: Frame) -> tuple[int, Result] | None:
        """Apply a stream's frame, and return the reply's seq and result; or None if that would mean waiting."""
        resident = writer.resident
        if (
            len(frame.inputs) > resident.most_inline
            or resident.lock.locked()
            or writer.ended
            or self._crowded(resident.session, frame)
        ):
            return None
        return self._applied(resident, frame, resident.session.apply(frame, self.limits))

    async def process(self, writer: Writer, frame: Frame) -> tuple[int, Result]:
        """As `process_now`, waiting if need be."""
        if reply := self.process_now(writer, frame):
            return reply
        resident = writer.resident
        async with resident.lock:
            if writer.ended:
                raise writer.ended
            if self._crowded(resident.session, frame):
                resident.session.acknowledge(frame.ack or 0, self.limits)
                self.table.count(resident)
                self.table.require_space(resident.session)
                if resident.session.unsaved is not None:
                    await self._checkpoints.save(resident)
                await self.table.make_room(0)
            changed = resident.session.copy()
            reply = await self._apply(resident, changed, frame)
            resident.session = changed
        return self._applied(resident, frame, reply)

    def _crowded(self, session: Session, frame: Frame) -> bool:
        """Whether keeping this frame's results would add to a memory or a store that is already full."""
        if session.unsaved is None:
            if frame.seq is None:
                return False
        elif session.unsaved.nbytes > MOST_UNSAVED_BYTES:
            return True
        return self.table.memory.used > self.limits.max_state_bytes or self.table.lacks_space(session)

    async def submit(
        self, id: str, uid: str | None, make_frame: Callable[[Session], Awaitable[Frame]]
    ) -> tuple[Session, int, Result]:
        """Apply one frame, and store it before returning the session as it then stood, the seq and the result.

        The session comes to this replica for it, since samples do not pass through the store.
        """

        async def here(resident: Resident) -> tuple[Session, int, Result]:
            async def edit(session: Session) -> tuple[Session, Frame, tuple[int, Result]]:
                frame = await make_frame(session)
                reply = await self._apply(resident, session, frame)
                return session.copy(), frame, reply

            session, frame, reply = await self._operations.change(resident, edit)
            self._applied(resident, frame, reply)
            return session, *reply

        return await self._router.reach(id, uid, here, "release", {"resume": None, "for_stream": False})

    async def _apply(self, resident: Resident, session: Session, frame: Frame) -> tuple[int, Result]:
        count = len(frame.inputs)
        if count > resident.most_samples:
            raise too_many_samples(count, resident.most_samples)
        if count <= resident.most_inline:
            return session.apply(frame, self.limits)
        return await asyncio.get_running_loop().run_in_executor(
            self._threads, session.apply, frame, self.limits
        )

    def _applied(self, resident: Resident, frame: Frame, reply: tuple[int, Result]) -> tuple[int, Result]:
        resident.dirty = True
        if frame.ack is not None:
            resident.answered = frame.ack
        self.frames += 1
        self.samples += len(frame.inputs)
        session, before = resident.session, resident.counted_alarms
        if session.alarms is not before and session.alarms is not None and before is not None:
            self.alarms += session.alarms.starts - before.starts
            resident.counted_alarms = session.alarms
            self.table.count(resident)
        if resident.tap is not None:
            if session.next_seq > resident.counted_seq:  # A repeated frame has no new score.
                resident.tap.peaks.add(session.next_seq, session.filter.anomaly_scores)
            # Observers never take the last tenth, which streams may need.
            resident.tap.add(
                reply[0], frame, reply[1], 0.9 * self.limits.max_state_bytes - self.table.memory.used
            )
        resident.counted_seq = session.next_seq
        if frame.seq is not None or resident.tap is not None or resident.saved is not None:
            self.table.count(resident)
        return reply
