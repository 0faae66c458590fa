"""Requests between replicas, over Redis publish and subscribe. Each replica listens on its own channel."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable

import msgspec
from redis.asyncio import Redis
from redis.exceptions import RedisError

from quatstream.protocol.errors import QuatstreamError
from quatstream.sessions.stores.base import Message, unavailable

log = logging.getLogger(__name__)

SILENT_S = 3.0
"""A replica that does not acknowledge a request for this long is taken for dead."""
ABSENT_S = 1.0
"""The same for one that is not subscribed. A live one is back well within this after Redis restarts."""
_SLOW_S = 15.0
_REPEAT_S = 0.25
_RESUBSCRIBE_S = 0.1
_REMEMBERED_S = 30.0


def _channel(name: str) -> str:
    return f"quatstream:replica:{name}"


class Peers:
    """Redis may drop a message, so a request is repeated until it is answered, and is carried out once."""

    def __init__(self, name: str, redis: Redis, publish: Callable[[str, bytes], Awaitable[bool]]) -> None:
        self._name, self._redis, self._publish = name, redis, publish
        self._inboxes: dict[str, asyncio.Queue[Message | None]] = {}
        self._jobs: OrderedDict[str, tuple[float, asyncio.Future[Message]]] = OrderedDict()
        self._absent: set[str] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._subscribed = False

    def listen(self, answer: Callable[[Message], Awaitable[Message]]) -> None:
        self._answer = answer
        self._spawn(self._receive())

    def _spawn(self, work: Awaitable[None]) -> None:
        task = asyncio.ensure_future(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def ask(self, owner: str, request: Message) -> Message | None:
        ticket = secrets.token_hex(8)
        data = msgspec.msgpack.encode({"ticket": ticket, "from": self._name, "request": request})
        inbox = self._inboxes[ticket] = asyncio.Queue()
        started = heard = present = time.monotonic()
        try:
            while (now := time.monotonic()) - heard < SILENT_S:
                if now - started > _SLOW_S:
                    raise unavailable("the replica that owns the session is overloaded")
                if not self._subscribed:  # An answer could not reach us, so silence proves nothing.
                    heard = present = now
                elif await self._publish(_channel(owner), data):
                    present = now
                    self._absent.discard(owner)
                elif owner in self._absent or now - present > ABSENT_S:
                    self._absent.add(owner)
                    break
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_REPEAT_S):
                        while (answer := await inbox.get()) is None:
                            heard = time.monotonic()
                        return answer
            return None
        finally:
            del self._inboxes[ticket]

    async def _receive(self) -> None:
        while True:
            try:
                async with self._redis.pubsub() as channel:
                    await channel.subscribe(_channel(self._name))
                    while True:
                        message = await channel.get_message(timeout=5)
                        if message is None:
                            await channel.ping()  # Finds out a connection that died without a word.
                        elif message["type"] == "subscribe":
                            self._subscribed = True
                        elif message["type"] == "message":
                            self._deliver(msgspec.msgpack.decode(message["data"]))
            except (RedisError, OSError, msgspec.DecodeError) as error:
                if self._subscribed:
                    log.warning("lost the channel to other replicas", extra={"cause": str(error)})
            self._subscribed = False
            self._absent.clear()
            await asyncio.sleep(_RESUBSCRIBE_S)

    def _deliver(self, message: Message) -> None:
        if "request" in message:
            self._spawn(self._serve(message))
        elif inbox := self._inboxes.get(message["ticket"]):
            inbox.put_nowait(message["answer"])

    async def _serve(self, message: Message) -> None:
        """Answer a request. To a repeat of one that is still in hand, answer None: alive, and working."""
        ticket, now = message["ticket"], time.monotonic()
        while self._jobs and next(iter(self._jobs.values()))[0] < now - _REMEMBERED_S:
            self._jobs.popitem(last=False)
        if ticket in self._jobs:
            job = self._jobs[ticket][1]
        else:
            job = asyncio.ensure_future(self._answer(message["request"]))
            if not message["request"].get("read_only"):
                self._jobs[ticket] = now, job
            await job
        reply = msgspec.msgpack.encode({"ticket": ticket, "answer": job.result() if job.done() else None})
        with contextlib.suppress(QuatstreamError):
            await self._publish(_channel(message["from"]), reply)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
