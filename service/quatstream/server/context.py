"""What the routes and sockets of one server share."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, Request

from quatstream.server.access import Access
from quatstream.server.settings import Settings
from quatstream.sessions.feeds import Feeds
from quatstream.sessions.manager import Sessions


@dataclass
class Context:
    settings: Settings
    access: Access
    sessions: Sessions
    feeds: Feeds
    connections: Counter[str] = field(default_factory=Counter)
    refusals: Counter[str] = field(default_factory=Counter)


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Server = Annotated[Context, Depends(_context)]
