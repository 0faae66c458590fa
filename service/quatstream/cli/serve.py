"""`quatstream serve`."""

import argparse
import os
import sys

from pydantic import ValidationError

from quatstream.cli.flags import add_flags, given_flags
from quatstream.cli.main import CommandError
from quatstream.protocol.errors import describe
from quatstream.protocol.limits import Limits
from quatstream.server.settings import Options, Settings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each flag is also a variable: --max-taps is QUATSTREAM_MAX_TAPS."
    add_flags(parser, Options, "server", as_text=True)
    add_flags(parser, Limits, "limits", as_text=True)


def _banner(settings: Settings, port: int, new_key: str | None, key_note: str) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    lines = [
        f"quatstream is serving at {url}" + (" and on every other address" if host != settings.host else ""),
        f"  Sessions   {'in Redis' if settings.redis else settings.data_dir}",
    ]
    if new_key:
        lines.append(f"  Key        {new_key}  (shown this once; {key_note})")
    elif settings.api_key:
        lines.append(f"  Key        required ({key_note})")
    lines += [
        f"  Live page  {url}/",
        f"  API        {url}/docs",
        f"  Try next   quatstream demo --server {url}" + (" --api-key KEY" if settings.api_key else ""),
    ]
    return "\n".join(lines)


def run(args: argparse.Namespace) -> int:
    try:
        settings = Settings(**given_flags(args, Settings))
    except ValidationError as error:
        raise CommandError(describe(error.errors())) from None
    if os.environ.get("WEB_CONCURRENCY", str(settings.workers)) != str(settings.workers):
        print(
            "WEB_CONCURRENCY is ignored: for several processes use --workers with --redis.", file=sys.stderr
        )

    from quatstream.server import running  # Not at the top, so that --help is quick.

    listener = running.bind(settings)
    store = settings.open_store()
    key_note = "as you set it" if settings.api_key else f"kept in {settings.data_dir / running.KEY_FILE}"
    new_key = running.settle_key(settings)

    def on_ready() -> None:
        print(_banner(settings, listener.getsockname()[1], new_key, key_note), flush=True)

    running.serve(settings, store, listener, on_ready)
    return 0
