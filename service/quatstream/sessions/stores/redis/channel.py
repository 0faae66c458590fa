"""One process's subscription, kept up and known to work."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import NoPermissionError

from quatstream.sessions.stores.base import unavailable
from quatstream.sessions.stores.redis.link import FAILURES, Link, client_for

log = logging.getLogger(__name__)

_PING_S = 0.25
_MISSED_PINGS = 6
"""Counted and not timed, so that a stall of this process is not taken for silence."""
_RESUBSCRIBE_S = 0.1
_PUBLISHERS = 8
_DENIED = (
    "Redis does not let this user subscribe and publish, which replicas need; add &quatstream:* +subscribe "
    "+publish +ping to its ACL"
)


def _channel(name: str) -> str:
    return f"quatstream:replica:{name}"


class Channel:
    def __init__(self, name: str, link: Link) -> None:
        self._name, self._link = name, link
        self._client: Any = None
        self._publishers = asyncio.Semaphore(_PUBLISHERS)
        self.failure: str | None = None
        """Why there is no subscription, once one has been tried."""
        self.broke_at = self.heard_at = self.back_at = -float("inf")
        """When a subscription was last lost, when it last showed that it works, and when it was made anew."""

    async def check_access(self) -> None:
        try:
            async with client_for(await self._link.any_server()) as client:
                await self._subscribe(client)
        except NoPermissionError:
            raise ValueError(_DENIED) from None
        except FAILURES as error:
            raise unavailable(f"Redis: {error}") from None

    async def _subscribe(self, client: Any) -> Any:
        """A bare connection, as redis-py's PubSub reconnects unseen and does not wait for its pings."""
        await client.publish(_channel("nobody"), b"")
        connection = await client.connection_pool.get_connection()
        for command in (("PING",), ("SUBSCRIBE", _channel(self._name))):
            await connection.send_command(*command)
            await connection.read_response()
        return connection

    async def receive(self, deliver: Callable[[bytes], None]) -> None:
        while True:
            try:
                async with client_for(await self._link.any_server()) as client:
                    await self._listen(client, deliver)
            except (*FAILURES, ValueError) as error:
                cause = _DENIED if isinstance(error, NoPermissionError) else f"Redis: {error}"
                if self.failure is None:
                    log.warning("lost the channel to other replicas", extra={"cause": cause})
                    self.broke_at = time.monotonic()
                self.failure = cause
            self._client = None
            await asyncio.sleep(_RESUBSCRIBE_S)

    async def _listen(self, client: Any, deliver: Callable[[bytes], None]) -> None:
        generation, missed = self._link.generation, 0
        connection = await self._subscribe(client)
        if self.failure is not None:
            self.back_at = time.monotonic()
        self._client, self.failure = client, None
        while self._client is client and generation == self._link.generation:
            if (message := await connection.read_response(timeout=_PING_S)) is not None:
                self.heard_at, missed = time.monotonic(), 0
                if message[0] == b"message":
                    deliver(message[2])
            elif (missed := missed + 1) > _MISSED_PINGS:
                raise RedisConnectionError("the subscription has gone silent")
            else:
                await connection.send_command("PING")
        raise RedisConnectionError("another connection to the same server has failed")

    async def publish(self, name: str, data: bytes) -> bool | None:
        """Whether anyone may have heard, or None if nothing was sent. A cluster node counts only its own."""
        async with self._publishers:
            if (client := self._client) is None:
                return None
            with contextlib.suppress(*FAILURES):
                return bool(await client.publish(_channel(name), data)) or self._link.clustered
            if client is self._client:
                self._client = None
            return None
