"""A bridge from start to stop: open both ends, pump until a signal or a failure, and account for it all."""

import asyncio
import signal
from collections.abc import Sequence
from contextlib import AsyncExitStack

from quatstream.bridge.inbox import Inbox
from quatstream.bridge.pump import Pump
from quatstream.bridge.telling import tell
from quatstream.bridge.transports import Outlet, Source
from quatstream.protocol.errors import InputError
from quatstream.sources.notes import counted, printable

_DRAIN_S = 10
"""How long the server gets, after a signal, to take what is waiting."""


async def relay(source: Source, inbox: Inbox, pump: Pump, outlets: Sequence[Outlet], server: str) -> None:
    async with AsyncExitStack() as stack:
        await pump.look()
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: inbox.close()))
        stack.callback(_summarize, pump, inbox)
        for outlet in outlets:
            outlet.open(inbox)
            stack.push_async_callback(asyncio.to_thread, outlet.close)
        tell(f"Waiting for {source.name}. Watch at {server.rstrip('/')}/, and stop with Ctrl-C.")
        feeding = asyncio.create_task(source.feed(inbox))
        pumping = asyncio.create_task(
            pump.run(printable(f"{inbox.field or ''} {source.name}".strip()), outlets)
        )
        for task in (feeding, pumping):
            task.add_done_callback(lambda _: inbox.close())
        await inbox.ended.wait()
        feeding.cancel()
        await asyncio.wait([feeding])
        try:
            await asyncio.wait_for(pumping, _DRAIN_S)
        except TimeoutError:
            raise InputError("the server did not answer in time, so the last readings are lost") from None
        if error := inbox.error or (None if feeding.cancelled() else feeding.exception()):
            raise error


def _summarize(pump: Pump, inbox: Inbox) -> None:
    gain = pump.stream.metrics["gain_db"] if pump.stream else None
    lately = "" if gain is None else f", lately {gain:+.1f} dB against the baseline"
    tell(f"Filtered {counted(pump.filtered, 'sample')}{lately}.")
    inbox.losses["readings that the server did not take"] = len(inbox) + pump.under_way
    for what, count in (+inbox.losses).items():
        tell(f"  {what}: {count:,}")
