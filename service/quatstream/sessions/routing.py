"""Takes a call to the replica that owns its session, and answers the calls of other replicas."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from quatstream.protocol.errors import QuatstreamError, from_document
from quatstream.protocol.limits import ID_PATTERN
from quatstream.sessions.operations import Operations
from quatstream.sessions.resident import Resident, moved, not_found
from quatstream.sessions.stores.base import Lease, Message, Store
from quatstream.sessions.table import Table

T = TypeVar("T")

_ATTEMPTS = 20
"""How often a call follows a session that moves under it."""


def check_id(id: str) -> None:
    if not re.fullmatch(ID_PATTERN, id):
        raise not_found(id)


class Router:
    def __init__(self, store: Store, table: Table, operations: Operations) -> None:
        self._store, self._table, self._operations = store, table, operations

    async def reach(
        self,
        id: str,
        uid: str | None,
        here: Callable[[Resident], Awaitable[T]],
        operation: str,
        arguments: dict[str, Any],
    ) -> T:
        """Run `here` if this process has or can take the session; else ask its owner for `operation`."""
        check_id(id)
        read_only = operation in Operations.READS
        request = {
            "operation": operation,
            "id": id,
            "uid": uid,
            "arguments": arguments,
            "read_only": read_only,
        }
        silent = None
        for _ in range(_ATTEMPTS):
            try:
                found = await self._table.find(id, silent)
                if not isinstance(found, Lease):
                    found.check(uid)
                    return await here(found)
                answer = await self._table.checkpoints.guard(self._store.ask(found.owner, request))
                if answer is None:
                    silent = found
                elif "error" in answer:
                    raise from_document(answer["error"])
                elif operation != "release":
                    result: T = answer["result"]
                    return result
            except QuatstreamError as error:
                if error.code != "moved":
                    raise
                await asyncio.sleep(0.01)
        raise moved()

    async def answer(self, request: Message) -> Message:
        """Another replica's request. The lease is checked first, as this process may have been paused."""
        id, operation = request["id"], request["operation"]
        try:
            if operation not in (*Operations.READS, *Operations.WRITES):
                raise QuatstreamError(
                    "the session's replica is of an older version; try again", "unavailable"
                )
            found = self._table.residents.get(id) if operation == "forget" else await self._table.find(id)
            if not isinstance(found, Resident):
                raise moved()
            found.check(request["uid"])
            return {"result": await getattr(self._operations, operation)(found, **request["arguments"])}
        except QuatstreamError as error:
            return {"error": error.document()}
