"""The flags that name a table and its columns, shared by `run` and `analyze`."""

import argparse
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Literal

import numpy as np

from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import Array, width_of
from quatstream.sources.incoming import Incoming, open_incoming
from quatstream.sources.notes import Notes
from quatstream.sources.tables.recording import Recording, Request


@dataclass(frozen=True)
class Samples:
    """The start of a recording. NaN marks a missing value, and four-value groups are in wxyz order."""

    input: Array
    desired: Array | None
    signal: Literal["vector", "quaternion"]
    notes: list[str]
    """What was chosen on the user's behalf."""
    truncated: bool


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a text table, JSON Lines or .npy, whatever its name; - is standard input",
    )
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--columns",
        metavar="A,B,C",
        help="the input, by name or 1-based number (default: the file's one x, y, z or w, x, y, z group)",
    )
    group.add_argument("--desired", metavar="A,B,C", help="columns of the desired signal")
    group.add_argument(
        "--desired-file", metavar="FILE", help="take the desired signal from this file, row by row"
    )
    group.add_argument("--time", metavar="COLUMN", help="the time stamps (default: found by name or content)")
    group.add_argument(
        "--missing",
        metavar="VALUE",
        action="append",
        default=[],
        help="a value that marks a missing sample, such as 99999; '*' is any text; can be repeated",
    )
    group.add_argument(
        "--decimal", choices=["point", "comma"], help="the decimal mark, if the file leaves it open"
    )


def open_recording(args: argparse.Namespace, incoming: Incoming, notes: Notes, stack: ExitStack) -> Recording:
    """`--signal`, `--inputs` and `--order` are heeded where the command has them."""
    if args.file == args.desired_file == "-":
        raise InputError(
            "only one file can be standard input; use --desired for more columns of the same rows"
        )
    signal = getattr(args, "signal", None)
    request = Request(
        columns=args.columns,
        desired=args.desired,
        time=args.time,
        missing=args.missing,
        decimal=args.decimal,
        order=getattr(args, "order", None) or "wxyz",
        width=width_of(signal) if signal else None,
        inputs=getattr(args, "inputs", None),
    )
    second = stack.enter_context(open_incoming(args.desired_file)) if args.desired_file else None
    return Recording(incoming, second, request, notes)


def load_samples(args: argparse.Namespace, max_rows: int) -> Samples:
    """At most `max_rows` samples from the start of the file."""
    notes, blocks, count = Notes(), [], 0
    with ExitStack() as stack:
        recording = open_recording(args, stack.enter_context(open_incoming(args.file)), notes, stack)
        for block in recording:
            blocks.append((block.input, block.desired))
            if (count := count + len(block.input)) > max_rows:
                break
    desired = [rows for _, rows in blocks if rows is not None]
    return Samples(
        np.concatenate([rows for rows, _ in blocks])[:max_rows],
        np.concatenate(desired)[:max_rows] if desired else None,
        "vector" if recording.width == 3 else "quaternion",
        [*notes.choices, *notes.incidents, *recording.findings()],
        count > max_rows,
    )
