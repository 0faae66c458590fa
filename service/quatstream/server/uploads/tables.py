"""One signal's rows from an uploaded table."""

import sys
from dataclasses import replace
from io import BufferedReader
from threading import Event

from pydantic import BaseModel, Field

from quatstream.protocol.errors import InputError
from quatstream.server.uploads.process import USE_THE_COMMAND, Options, answer, run_apart
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes, printable
from quatstream.sources.tables.formats import open_table
from quatstream.sources.tables.names import find_groups
from quatstream.sources.tables.numbers import missing_words
from quatstream.sources.tables.recording import Recording

MOST_ROWS = 250_000
_TIMEOUT_S = 25


class Group(BaseModel):
    columns: str = Field(description="pass this as `columns` to read the group")
    names: list[str]


class UploadedTable(BaseModel):
    columns: list[str] = Field(description="every column's name, which is empty where the file has none")
    groups: list[Group] = Field(description="the signals that the names reveal")
    chosen: list[str] = Field(description="the names of the columns in `rows`")
    signal: str | list[str] = Field(description="as a session takes it")
    rows: list[list[float | None]] = Field(description="in (w,) x, y, z order; null is a missing value")
    time_name: str | None
    times: list[str] | None = Field(description="as the file spells them")
    notes: list[str] = Field(description="what was chosen, and what the time stamps showed")
    warnings: list[str] = Field(description="lines and cells that could not be taken as they stand")


def read_upload(content: bytes, options: Options, stop: Event | None = None) -> bytes:
    """An `UploadedTable` as JSON. Blocks."""
    return run_apart(__name__, content, options, _TIMEOUT_S, stop)


def _read(file: BufferedReader, options: Options) -> UploadedTable:
    def from_the_start() -> Incoming:
        file.seek(0)
        return Incoming(file, printable(options.name))

    def recording(columns: str | None) -> tuple[Recording, Notes]:
        request = replace(options.request, columns=columns)
        return Recording(from_the_start(), None, request, notes := Notes()), notes

    table = open_table(
        from_the_start(), Notes(), missing_words(options.missing), options.topic, options.encoding
    )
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
            raise InputError(f"the file has over {MOST_ROWS:,} rows; {USE_THE_COMMAND}", "too_large")
    return UploadedTable(
        columns=names,
        groups=groups,
        chosen=blocks.target_names,
        signal=blocks.kinds[0] if len(blocks.kinds) == 1 else list(blocks.kinds),
        rows=rows,
        time_name=blocks.time_name,
        times=times if blocks.time_name else None,
        notes=[*notes.choices, *blocks.findings()],
        warnings=notes.incidents,
    )


if __name__ == "__main__":
    sys.exit(answer(_read, Options))
