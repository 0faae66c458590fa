"""Opening one of a session's two WebSockets."""

import contextlib
import json
from typing import NamedTuple

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException

from quatstream.protocol.errors import QuatstreamError, from_document
from quatstream_client.retry import Backoff

FAILURES = (OSError, WebSocketException, QuatstreamError)
_REPLY_TIMEOUT_S = 10.0


class Endpoint(NamedTuple):
    url: str
    headers: dict[str, str]
    deadline_s: float

    @property
    def patience_s(self) -> float:
        """A server that owes an answer and says nothing for this long is taken for dead."""
        return min(_REPLY_TIMEOUT_S, max(self.deadline_s, 1))

    def backoff(self) -> Backoff:
        return Backoff(self.url, self.deadline_s)

    async def open(self, query: str = "", ping_timeout_s: float | None = None) -> ClientConnection:
        """Messages queue without bound, so the caller must read them all, or know how many can come."""
        try:
            return await connect(
                self.url + query,
                additional_headers=self.headers,
                compression=None,
                max_size=None,
                max_queue=None,
                open_timeout=self.patience_s,
                close_timeout=1,
                ping_timeout=ping_timeout_s,
            )
        except InvalidStatus as refusal:
            if refusal.response.status_code >= 500:
                raise
            with contextlib.suppress(json.JSONDecodeError, KeyError, TypeError):
                raise from_document(json.loads(refusal.response.body)) from None
            raise QuatstreamError(
                f"{self.url} is not a quatstream socket: {refusal}", "bad_request"
            ) from None
