"""The flags that name a table and its columns, shared by `run` and `analyze`."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import Array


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
    parser.add_argument("file", metavar="FILE", help="a table of samples")
    group = parser.add_argument_group("reading")
    group.add_argument("--columns", metavar="A,B,C", help="the input, by 1-based number")
    group.add_argument("--desired", metavar="A,B,C", help="columns of the desired signal")
    group.add_argument("--desired-file", metavar="FILE", help="take the desired signal from this file")
    group.add_argument(
        "--missing", metavar="VALUE", action="append", default=[], help="marks a missing value"
    )


def _read(path: str, columns: str | None, missing: list[str], max_rows: int) -> Array:
    with Path(path).open() as file:
        has_header = any(letter.isalpha() for letter in file.readline().lower().replace("e", ""))
    chosen = [int(number) - 1 for number in columns.split(",")] if columns else None
    rows = np.loadtxt(
        path, delimiter=",", skiprows=int(has_header), usecols=chosen, max_rows=max_rows, ndmin=2
    )
    if rows.shape[1] not in (3, 4):
        raise InputError(f"{path} has {rows.shape[1]} columns; choose 3 or 4 with --columns")
    return np.where(np.isin(rows, [float(value) for value in missing]), np.nan, rows)


def load_samples(args: argparse.Namespace, max_rows: int) -> Samples:
    """At most `max_rows` samples from the start of the file."""
    rows, desired = _read(args.file, args.columns, args.missing, max_rows + 1), None
    if args.desired or args.desired_file:
        path = args.desired_file or args.file
        desired = _read(path, args.desired or args.columns, args.missing, max_rows)
    signal: Literal["vector", "quaternion"] = "vector" if rows.shape[1] == 3 else "quaternion"
    return Samples(rows[:max_rows], desired, signal, [], len(rows) > max_rows)
