"""Tell a table's format by its content, whatever the file is called."""

import time
from collections.abc import Iterator
from itertools import chain

from numpy.lib.format import MAGIC_PREFIX

from quatstream.protocol.errors import InputError
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes, quoted
from quatstream.sources.tables.arrays import ArrayTable
from quatstream.sources.tables.cells import kind_of
from quatstream.sources.tables.delimited import DelimitedTable
from quatstream.sources.tables.layout import find_layout
from quatstream.sources.tables.lines import COMMENT, Lines, join_quoted, read_lines
from quatstream.sources.tables.records import JSON_LINES, LABELLED, RecordTable
from quatstream.sources.tables.table import SAMPLE_ROWS, Table

_LONGEST_PREAMBLE = 20_000
_PATIENCE_S = 0.25
"""How long the first lines of a pipe wait for more, which make its layout surer."""
_EXPORT = "export the samples as CSV"
_NOT_TABLES = {
    b"PK\x03\x04": ("a zip archive, a workbook or an .npz file", f"unpack it, or {_EXPORT}"),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", _EXPORT),
    b"\x1f\x8b": ("compressed with gzip", "unpack it, or pipe it in: zcat FILE | quatstream run -"),
    b"\x89HDF": ("an HDF5 file", _EXPORT),
    b"MATLAB": ("a MATLAB file", _EXPORT),
    b"PAR1": ("a Parquet file", _EXPORT),
    b"#ROSBAG": ("a ROS bag", "export one topic with rostopic echo -p"),
    b"\x89PNG": ("an image", "give a table here"),
    b"\xff\xd8\xff": ("an image", "give a table here"),
}


def open_table(incoming: Incoming, notes: Notes, missing: frozenset[str]) -> Table:
    if incoming.head.startswith(MAGIC_PREFIX):
        return ArrayTable(incoming, notes)
    for signature, (what, fix) in _NOT_TABLES.items():
        if incoming.head.startswith(signature):
            raise InputError(f"{incoming.name} is {what}; {fix}")
    batches = join_quoted(read_lines(incoming, notes))
    head: list[Lines] = []
    count, enough, deadline = 0, SAMPLE_ROWS, None
    for batch in batches:
        head.append(batch)
        count += len(batch.text)
        deadline = deadline or time.monotonic() + _PATIENCE_S
        if count >= enough or (incoming.live and not incoming.arrives_within(deadline - time.monotonic())):
            if table := _recognise(head, batches, incoming, notes, missing, more_to_come=incoming.live):
                return table
            if count > _LONGEST_PREAMBLE:
                break
            enough, deadline = 2 * count, None
    if table := _recognise(head, batches, incoming, notes, missing, more_to_come=False):
        return table
    raise InputError(_why_not(incoming.name, [line for batch in head for line in batch.text]))


def _from_line(batches: Iterator[Lines], skipped: int) -> Iterator[Lines]:
    for batch in batches:
        if skipped < len(batch.text):
            yield Lines(batch.numbers[skipped:], batch.text[skipped:], batch.unfinished)
        skipped = max(0, skipped - len(batch.text))


def _recognise(
    head: list[Lines],
    rest: Iterator[Lines],
    incoming: Incoming,
    notes: Notes,
    missing: frozenset[str],
    more_to_come: bool,
) -> Table | None:
    """The format that explains most of the first lines; a long preamble makes them more."""
    numbers = [number for batch in head for number in batch.numbers]
    every_line = [line for batch in head for line in batch.text]
    batches = chain(head, rest)
    for size in (SAMPLE_ROWS, _LONGEST_PREAMBLE):
        lines = every_line[:size]
        form, records = max(
            ((form, [*filter(None, map(form.parse, lines))]) for form in (JSON_LINES, LABELLED)),
            key=lambda found: len(found[1]),
        )
        layout = find_layout(lines, missing)
        rows = len(layout.sample) if layout else 0
        if len(every_line) > size and size == SAMPLE_ROWS and max(len(records), rows) < size // 10:
            continue
        # One line with words in it may be a device's greeting, such as "Offsets: 12 -3 40".
        if records and 2 * len(records) >= rows and (len(records) >= rows or len(records) > 2):
            if more_to_come and form is LABELLED and len(records) == 1:
                return None
            return RecordTable(form, records, batches, incoming.name, notes)
        if layout is None or _is_json_document(lines):
            return None
        if more_to_come and rows == 1 and not layout.header and "text" in map(kind_of, layout.sample[0]):
            return None
        above = Lines(numbers[: layout.start], lines[: layout.start])
        return DelimitedTable(layout, _from_line(batches, layout.start), above, incoming, notes, missing)
    return None


def _is_json_document(lines: list[str]) -> bool:
    first = next((line.strip() for line in lines if line.strip() and not COMMENT.match(line)), "")
    return first in ("[", "{") or first.startswith(("[{", "[[", '{"'))


def _why_not(name: str, lines: list[str]) -> str:
    content = [line for line in lines if line.strip()]
    if not content:
        return f"{name} is empty; check that the recording or the export worked"
    if _is_json_document(lines):
        return f"{name} is not JSON Lines, one whole JSON value a line; convert an array with jq -c '.[]'"
    start = "".join(content[:20]).replace("\t", "")
    if sum(letter < " " for letter in start) > len(start) / 50:
        return f"{name} is a binary file of an unknown kind; {_EXPORT}"
    return (
        f"{name} has no data rows with three or more numbers (it ends with {quoted(content[-1])}); a sample "
        "is 3 or 4 numbers on one line, between commas, semicolons, tabs or spaces"
    )
