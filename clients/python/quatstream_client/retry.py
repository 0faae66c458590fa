"""When to try again, and when to give up."""

import asyncio
import random
import time

from quatstream.protocol.errors import STATUS, QuatstreamError

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.05, 1.0


def may_pass(error: Exception) -> bool:
    """Whether the same request could succeed later."""
    return not isinstance(error, QuatstreamError) or STATUS.get(error.code) in (429, 503)


def unreachable(url: str, cause: Exception, waited_s: float | None = None) -> QuatstreamError:
    why = str(cause) or type(cause).__name__
    if waited_s is None:
        return QuatstreamError(
            f"cannot reach {url} ({why}); is `quatstream serve` running there?", "unreachable"
        )
    return QuatstreamError(
        f"gave up on {url} after {waited_s:g} s ({why}); bring the server back, or raise the client's deadline_s",
        "unreachable",
    )


class Backoff:
    """Waits that double, with jitter, for as long as the deadline since the last progress allows."""

    def __init__(self, url: str, deadline_s: float) -> None:
        self._url, self._deadline_s = url, deadline_s
        self.progress()

    def progress(self) -> None:
        self._since, self._wait_s = time.monotonic(), _FIRST_WAIT_S

    async def wait(self, cause: Exception) -> None:
        left = self._since + self._deadline_s - time.monotonic()
        if left <= 0:
            raise unreachable(self._url, cause, self._deadline_s) from cause
        await asyncio.sleep(min(self._wait_s * random.uniform(0.5, 1), left))
        self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)
