"""Entry point. Only the chosen subcommand's module is imported, which keeps `--help` instant.

A subcommand's module has `configure(parser)` and `run(args) -> int`, and raises `CommandError`
or `ValueError` for anything that the user can put right.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from quatstream import __version__
from quatstream.protocol.errors import QuatstreamError

COMMANDS = {
    "serve": "start the server",
    "run": "filter a table or a photograph, in-process or through a server",
    "demo": "stream a generated signal through a real server",
    "analyze": "find safe step sizes for a recording, and whether a widely linear filter pays",
    "reproduce": "run the paper's experiment and draw its figures",
    "bridge": "feed a session from SensorServer, rosbridge or MQTT",
}


class CommandError(Exception):
    """A failure that is reported in one line, with no traceback."""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="quatstream", description="Real-time quaternion adaptive filtering."
    )
    parser.add_argument("--version", action="version", version=f"quatstream {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if arguments[:1] == [name]:
            import_module(f"quatstream.cli.{name}").configure(subparser)
    args = parser.parse_args(arguments or ["--help"])
    try:
        return int(import_module(f"quatstream.cli.{args.command}").run(args))
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (CommandError, QuatstreamError, OSError, ValueError) as error:
        print(f"quatstream {args.command}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
