"""What the URL in --redis says. No error repeats it, as it may hold a password."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from redis.asyncio.connection import parse_url

Options = dict[str, Any]
"""The arguments of a redis-py connection."""

TIMEOUT_S = 2.0
SENTINEL_FORM = "redis+sentinel://HOST:PORT,HOST:PORT/SERVICE"
_SENTINEL_PORT = 26379
_SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel")


@dataclass(frozen=True)
class Address:
    hosts: list[Options] = field(repr=False)
    """One for each host in the URL: a server, nodes of a cluster, or Sentinels."""
    options: Options = field(repr=False)
    """For any server that holds data, less its host and port."""
    service: str | None = None
    """The name under which the Sentinels know the primary."""

    def at(self, host: str, port: int) -> Options:
        return self.options | {"host": host, "port": port}


def parse(url: str) -> Address:
    """
    >>> address = parse("redis+sentinel://:secret@a,b:7000/main/2")
    >>> [(host["host"], host["port"], host["password"]) for host in address.hosts]
    [('a', 26379, None), ('b', 7000, None)]
    >>> address.service, address.options["db"], address.options["password"]
    ('main', 2, 'secret')
    """
    scheme, _, rest = url.partition("://")
    if (scheme := scheme.lower()) not in _SCHEMES:
        raise ValueError(
            f"--redis must start with redis://, rediss:// or unix://, or for Sentinel be {SENTINEL_FORM}"
        )
    scheme, _, sentinel = scheme.partition("+")
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    login, at, names = authority.rpartition("@")
    service = None
    if sentinel:
        service, _, path = path.partition("/")
        if not service:
            raise ValueError(f"--redis names no service for its Sentinels; write {SENTINEL_FORM}")
    try:
        hosts = [_options(f"{scheme}://{login}{at}{name}/{path}?{query}") for name in names.split(",")]
    except ValueError:
        raise ValueError(
            "--redis has a bad host, port or option; in a password, write / ? # as %2F %3F %23"
        ) from None
    options = {name: value for name, value in hosts[0].items() if name not in ("host", "port")}
    if not service:
        return Address(hosts, options)
    own = {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    sentinels = [
        options | own | {"db": 0, "host": host.get("host"), "port": host.get("port", _SENTINEL_PORT)}
        for host in hosts
    ]
    return Address(sentinels, options, unquote(service))


def _options(url: str) -> Options:
    timeouts = {"socket_timeout": TIMEOUT_S, "socket_connect_timeout": TIMEOUT_S}
    return {**timeouts, **parse_url(url), "protocol": 2}
