"""The shared store: Redis or Valkey, alone or as a cluster.

    quatstream:{s:ID}        hash: owner, epoch, serial, summary, body. Lua scripts check the lease and
                             write in one step, so a paused old owner can never overwrite a newer one.
    quatstream:{index}:ids   every id, for listing and counting
    quatstream:{index}:due   ids whose hash may have gone, by the time to look
    quatstream:{index}:meta  the schema version, and the generated key

In a cluster a session and the index lie on different nodes, and cannot change together. So an id enters
the index before its hash is made, and leaves only after `maintain` has seen that the hash is gone.
"""

import asyncio
import itertools
import secrets
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisClusterException, RedisError

from quatstream.sessions.records import Record
from quatstream.sessions.stores.base import EXPIRY_GRACE_S, Lease, Message, Store, exists, full, unavailable
from quatstream.sessions.stores.redis_peers import Peers

SCHEMA_VERSION = 1
_INDEX = ("quatstream:{index}:ids", "quatstream:{index}:due")
_META = "quatstream:{index}:meta"
_TIMEOUT_S = 2.0
_CREATION_S = 60
"""How long a new id stays in the index without a hash."""

_WRITE = """
redis.call('HSET', KEYS[1], 'owner', ARGV[1], 'epoch', ARGV[2], 'serial', ARGV[3], 'summary', ARGV[4], 'body', ARGV[5])
if ARGV[6] ~= '' then redis.call('PEXPIRE', KEYS[1], ARGV[6]) end
return 1
"""
_LEASE_HOLDS = """
local held = redis.call('HMGET', KEYS[1], 'owner', 'epoch', 'serial')
if held[1] ~= ARGV[1] or held[2] ~= ARGV[2] then return 0 end
"""
# A repeat after a lost reply finds its own lease.
_CREATE = "if redis.call('EXISTS', KEYS[1]) == 1 then" + _LEASE_HOLDS + "return 1 end" + _WRITE
_SAVE = _LEASE_HOLDS + "if tonumber(held[3]) > tonumber(ARGV[3]) then return 1 end" + _WRITE
_RELEASE = _LEASE_HOLDS + "return redis.call('HSET', KEYS[1], 'owner', '')"
_CLAIM = (
    _LEASE_HOLDS
    + """
redis.call('HSET', KEYS[1], 'owner', ARGV[3], 'serial', 0)
redis.call('HINCRBY', KEYS[1], 'epoch', 1)
return {redis.call('HGET', KEYS[1], 'body')}
"""
)
_ENLIST = """
if not redis.call('ZSCORE', KEYS[1], ARGV[1]) and redis.call('ZCARD', KEYS[1]) >= tonumber(ARGV[3]) then return 0 end
redis.call('ZADD', KEYS[1], 0, ARGV[1])
redis.call('ZADD', KEYS[2], ARGV[2], ARGV[1])
return 1
"""
# ARGV: the id, its time in `due` when it was looked at, and what PTTL said. A newer time means a new session.
_SETTLE = """
if tonumber(redis.call('ZSCORE', KEYS[2], ARGV[1]) or -1) ~= tonumber(ARGV[2]) then return 0 end
if tonumber(ARGV[3]) >= 0 then return redis.call('ZADD', KEYS[2], ARGV[4] + ARGV[3], ARGV[1]) end
if ARGV[3] == '-2' then redis.call('ZREM', KEYS[1], ARGV[1]) end
return redis.call('ZREM', KEYS[2], ARGV[1])
"""


def _key(id: str) -> str:
    return f"quatstream:{{s:{id}}}"


def _now_ms() -> int:
    return int(time.time() * 1000)


class RedisStore(Store):
    shared = True

    def __init__(self, url: str) -> None:
        """Connects on first use, so that a replica can start while Redis is down."""
        self.name = secrets.token_hex(8)
        self._url = url
        self._options: dict[str, Any] = {"socket_timeout": _TIMEOUT_S, "socket_connect_timeout": _TIMEOUT_S}
        # One retry replaces a pooled connection that died with a restart. Every script bears repeating.
        retry = Retry(NoBackoff(), 1, supported_errors=(RedisConnectionError,))
        pool = BlockingConnectionPool.from_url(
            url, max_connections=32, timeout=5, retry=retry, **self._options
        )
        self._seed = Redis.from_pool(pool)
        self._client: Any = None
        self._connecting = asyncio.Lock()
        self._peers = Peers(self.name, self._seed, self._publish)
        self._serials = itertools.count(1)

    async def connect(self) -> None:
        """Raises `unavailable` if Redis is down, and ValueError if its data is of a newer format."""
        await self._send(("PING",), route=False)

    async def _connected(self) -> Any:
        async with self._connecting:
            if self._client is None:
                clustered = (await self._seed.info("cluster")).get("cluster_enabled")
                client: Any = RedisCluster.from_url(self._url, **self._options) if clustered else self._seed
                await client.hsetnx(_META, "version", SCHEMA_VERSION)
                if (version := int(await client.hget(_META, "version"))) > SCHEMA_VERSION:
                    await client.aclose()
                    raise ValueError(
                        f"Redis holds sessions of schema version {version}, but this quatstream reads up to "
                        f"{SCHEMA_VERSION}. They are untouched: upgrade quatstream"
                    )
                self._client = client
        return self._client

    async def _send(self, *commands: tuple[Any, ...], route: bool = True) -> list[Any]:
        try:
            client = self._client or await self._connected()
            if len(commands) == 1:
                return [await (client if route else self._seed).execute_command(*commands[0])]
            async with client.pipeline(transaction=False) as pipeline:
                for command in commands:
                    pipeline.execute_command(*command)
                return list(await pipeline.execute())
        except (RedisError, RedisClusterException, OSError) as error:
            raise unavailable(f"Redis: {str(error)[:200]}") from None

    async def _one(self, *command: Any) -> Any:
        return (await self._send(command))[0]

    def _write(self, script: str, lease: Lease, record: Record) -> tuple[Any, ...]:
        life: int | str = ""
        if record.expires_at is not None:
            life = max(int((record.expires_at + EXPIRY_GRACE_S) * 1000) - _now_ms(), 1)
        return (
            "EVAL",
            script,
            1,
            _key(record.id),
            *lease,
            next(self._serials),
            record.summary,
            record.body,
            life,
        )

    async def create(self, record: Record, most_sessions: int) -> Lease:
        check_at = _now_ms() + 1000 * _CREATION_S
        if record.expires_at is not None:
            check_at = min(check_at, int(1000 * (record.expires_at + EXPIRY_GRACE_S)))
        if not await self._one("EVAL", _ENLIST, 2, *_INDEX, record.id, check_at, most_sessions):
            raise full(most_sessions)
        # Starting from the clock, the epoch is above those of any deleted session with this id.
        lease = Lease(self.name, time.time_ns() // 1000)
        if not await self._one(*self._write(_CREATE, lease, record)):
            raise exists(record.id)
        # Once more, in case a delete of the same id has cleared the index meanwhile.
        await self._one("EVAL", _ENLIST, 2, *_INDEX, record.id, check_at + 2, 2**53)
        return lease

    async def locate(self, id: str) -> Lease | None:
        owner, epoch = await self._one("HMGET", _key(id), "owner", "epoch")
        return None if epoch is None else Lease(owner.decode(), int(epoch))

    async def claim(self, id: str, seen: Lease) -> tuple[Lease, bytes] | None:
        found = await self._one("EVAL", _CLAIM, 1, _key(id), *seen, self.name)
        return (Lease(self.name, seen.epoch + 1), found[0] or b"") if found else None

    async def save(self, writes: Sequence[tuple[Lease, Record]]) -> list[bool]:
        return [bool(held) for held in await self._send(*(self._write(_SAVE, *write) for write in writes))]

    async def release(self, leases: Sequence[tuple[str, Lease]]) -> None:
        await self._send(*(("EVAL", _RELEASE, 1, _key(id), *lease) for id, lease in leases))

    async def delete(self, id: str) -> bool:
        now = _now_ms()
        await self._one("ZADD", _INDEX[1], now + 1000 * _CREATION_S + 1, id)
        deleted = await self._one("DEL", _key(id))
        await self._settle([(id, now + 1000 * _CREATION_S + 1)])
        return bool(deleted)

    async def _settle(self, due: list[tuple[str, int]]) -> None:
        lives = await self._send(*(("PTTL", _key(id)) for id, _ in due))
        await self._send(
            *(
                ("EVAL", _SETTLE, 2, *_INDEX, *entry, life, _now_ms())
                for entry, life in zip(due, lives, strict=True)
            )
        )

    async def page(self, after: str, count: int) -> list[tuple[str, bytes]]:
        found: list[tuple[str, bytes]] = []
        while len(found) < count:
            names = await self._one(
                "ZRANGEBYLEX", _INDEX[0], f"({after}", "+", "LIMIT", 0, count - len(found)
            )
            if not names:
                break
            ids = [name.decode() for name in names]
            summaries = await self._send(*(("HGET", _key(id), "summary") for id in ids))
            found += [
                (id, summary) for id, summary in zip(ids, summaries, strict=True) if summary is not None
            ]
            after = ids[-1]
        return found

    async def maintain(self, after_failure: bool) -> None:
        if names := await self._one("ZRANGEBYSCORE", _INDEX[1], 0, _now_ms(), "LIMIT", 0, 500):
            times = await self._one("ZMSCORE", _INDEX[1], *names)
            due = [
                (name.decode(), int(float(at)))
                for name, at in zip(names, times, strict=True)
                if at is not None
            ]
            await self._settle([(id, at) for id, at in due if at <= _now_ms()])
        if after_failure:
            await self._send(
                ("HSETNX", _META, "version", SCHEMA_VERSION), ("HSET", _META, "probe", _now_ms())
            )

    async def shared_key(self, candidate: str) -> str:
        """The API key of all replicas: `candidate`, unless another replica offered one first."""
        await self._one("HSETNX", _META, "key", candidate)
        return str((await self._one("HGET", _META, "key")).decode())

    async def _publish(self, channel: str, data: bytes) -> bool:
        """Whether anyone may have heard. A cluster node counts only its own subscribers."""
        (receivers,) = await self._send(("PUBLISH", channel, data), route=False)
        return bool(receivers) or self._client is not self._seed

    async def ask(self, owner: str, request: Message) -> Message | None:
        return await self._peers.ask(owner, request)

    def listen(self, answer: Callable[[Message], Awaitable[Message]]) -> None:
        self._peers.listen(answer)

    async def close(self) -> None:
        await self._peers.close()
        for client in {self._seed, self._client} - {None}:
            await client.aclose()
