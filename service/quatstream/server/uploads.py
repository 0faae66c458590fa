"""An uploaded table, read in a process of its own: no file can hold the GIL, and one that takes long is stopped.

The file is the process's standard input, and the options are its argument. It prints the table as JSON, or
an error's document and exits with `_REFUSED`.
"""

import json
import logging
import subprocess
import sys
import tempfile
from io import BufferedReader
from typing import Annotated, Literal, cast

from pydantic import BaseModel, Field

from quatstream.filters.config import StrictModel
from quatstream.protocol.errors import InputError, QuatstreamError, from_document
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes, printable
from quatstream.sources.tables.formats import open_table
from quatstream.sources.tables.names import find_groups
from quatstream.sources.tables.numbers import missing_words
from quatstream.sources.tables.recording import Recording, Request

log = logging.getLogger(__name__)

MOST_ROWS = 250_000
_TIMEOUT_S = 25
_REFUSED = 3
_USE_THE_COMMAND = "filter it with `quatstream run FILE`, which takes any size"


class Options(StrictModel):
    name: str = Field("the file", min_length=1, max_length=255, description="the file's name, for messages")
    columns: str | None = Field(None, max_length=1000, description="names or 1-based numbers, such as 2,3,4")
    missing: list[Annotated[str, Field(max_length=50)]] = Field(
        [], max_length=10, fail_fast=True, description="values that mark a missing sample, such as 99999"
    )
    decimal: Literal["point", "comma"] | None = Field(None, description="if the file leaves it open")
    order: Literal["wxyz", "xyzw"] = Field("wxyz", description="of four columns whose names do not tell")


class Group(BaseModel):
    columns: str = Field(description="pass this as `columns` to read the group")
    names: list[str]


class UploadedTable(BaseModel):
    columns: list[str] = Field(description="every column's name, which is empty where the file has none")
    groups: list[Group] = Field(description="the signals that the names reveal")
    chosen: list[str] = Field(description="the names of the columns in `rows`")
    signal: Literal["vector", "quaternion", "orientation"]
    rows: list[list[float | None]] = Field(description="in (w,) x, y, z order; null is a missing value")
    time_name: str | None
    times: list[str] | None = Field(description="as the file spells them")
    notes: list[str] = Field(description="what was chosen, and what the time stamps showed")
    warnings: list[str] = Field(description="lines and cells that could not be taken as they stand")


def read_upload(content: bytes, options: Options) -> bytes:
    """An `UploadedTable` as JSON. Blocks."""
    argument = json.dumps(options.model_dump(include=set(Options.model_fields)))
    command = [sys.executable, "-P", "-m", __name__, argument]
    with tempfile.TemporaryFile() as file:
        file.write(content)
        file.seek(0)
        try:
            done = subprocess.run(command, stdin=file, capture_output=True, timeout=_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            raise InputError(
                f"reading it took over {_TIMEOUT_S} s; {_USE_THE_COMMAND}", "too_large"
            ) from None
    if done.returncode == _REFUSED:
        raise from_document(json.loads(done.stdout))
    if done.returncode:
        log.warning("a table's reader failed", extra={"cause": done.stderr[-2000:].decode(errors="replace")})
        raise InputError("this file could not be read as a table; save it as CSV, with one sample a line")
    return done.stdout


def _read(file: BufferedReader, options: Options) -> UploadedTable:
    def from_the_start() -> Incoming:
        file.seek(0)
        return Incoming(file, printable(options.name))

    def recording(columns: str | None) -> tuple[Recording, Notes]:
        request = Request(columns, missing=options.missing, decimal=options.decimal, order=options.order)
        return Recording(from_the_start(), None, request, notes := Notes()), notes

    table = open_table(from_the_start(), Notes(), missing_words(options.missing))
    names = [column.name for column in table.columns]
    groups = [
        Group(
            columns=",".join(str(at + 1) for at in group.indices), names=[names[at] for at in group.indices]
        )
        for group in find_groups(names)
        if {"number"} <= {table.columns[at].kind for at in group.indices} <= {"number", "empty"}
    ]
    try:
        blocks, notes = recording(options.columns)
    except InputError:
        if options.columns is not None or len(groups) < 2 or table.doubt:
            raise
        blocks, notes = recording(groups[0].columns)
        notes.say(f"The file holds {len(groups)} signals, and this is the first.")
    rows: list[list[float | None]] = []
    times: list[str] = []
    for block in blocks:
        rows += block.input.tolist()
        times += block.times or []
        if len(rows) > MOST_ROWS:
            raise InputError(f"the file has over {MOST_ROWS:,} rows; {_USE_THE_COMMAND}", "too_large")
    return UploadedTable(
        columns=names,
        groups=groups,
        chosen=blocks.target_names,
        signal="vector" if blocks.width == 3 else "orientation" if blocks.is_orientation else "quaternion",
        rows=rows,
        time_name=blocks.time_name,
        times=times if blocks.time_name else None,
        notes=[*notes.choices, *blocks.findings()],
        warnings=notes.incidents,
    )


def _main() -> int:
    try:
        table = _read(cast(BufferedReader, sys.stdin.buffer), Options.checked(json.loads(sys.argv[1])))
    except QuatstreamError as error:
        print(json.dumps(error.document()))
        return _REFUSED
    sys.stdout.buffer.write(table.model_dump_json().encode())
    return 0


if __name__ == "__main__":
    sys.exit(_main())
