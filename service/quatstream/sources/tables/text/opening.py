"""Tell which kind of text a table is, from its first lines."""

import time
from collections.abc import Iterator
from itertools import accumulate

from quatstream.protocol.errors import InputError
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes, quoted
from quatstream.sources.tables.cells import kind_of
from quatstream.sources.tables.table import Table, survey_rows
from quatstream.sources.tables.text.delimited import DelimitedTable
from quatstream.sources.tables.text.layout import SEPARATORS, Layout, find_layout
from quatstream.sources.tables.text.lines import COMMENT, Lines, Text
from quatstream.sources.tables.text.records import JSON_LINES, LABELLED, RecordTable

_LAYOUT_LINES, _LAYOUT_LETTERS, _FEWEST_LINES = 1000, 150_000, 40
"""The layout is judged by so many lines, or by fewer if they are long."""
_LONGEST_PREAMBLE = 20_000
_PATIENCE_S = 0.25
"""How long the first lines of a pipe wait for more, which make its layout surer."""


def open_text(
    incoming: Incoming, notes: Notes, missing: frozenset[str], encoding: str | None, sheet: bool = False
) -> Table:
    """A `sheet` is a workbook's, with tabs between its cells."""
    text = Text(incoming, notes, encoding, sheet)
    batches = text.batches()
    head: list[Lines] = []
    count, enough, deadline = 0, _LAYOUT_LINES, None
    for batch in batches:
        head.append(batch)
        count += len(batch.text)
        deadline = deadline or time.monotonic() + _PATIENCE_S
        if count >= enough or (incoming.live and not incoming.arrives_within(deadline - time.monotonic())):
            if table := _recognise(head, batches, text, notes, missing, more_to_come=incoming.live):
                return table
            if count > _LONGEST_PREAMBLE:
                break
            enough, deadline = 2 * count, None
    if table := _recognise(head, batches, text, notes, missing, more_to_come=False):
        return table
    raise InputError(_why_not(incoming.name, [line for batch in head for line in batch.text]))


def _surveyed(head: list[Lines], rest: Iterator[Lines], text: Text, skipped: int, width: int) -> list[Lines]:
    """The lines from `skipped` on, and in a file as many more as the columns are judged by."""
    head = list(head)
    count = sum(len(batch.text) for batch in head)
    while not text.incoming.live and count < skipped + survey_rows(width) and (batch := next(rest, None)):
        head.append(batch)
        count += len(batch.text)
    return list(_from_line(iter(head), skipped))


def _from_line(batches: Iterator[Lines], skipped: int) -> Iterator[Lines]:
    for batch in batches:
        if skipped < len(batch.text):
            yield Lines(batch.numbers[skipped:], batch.text[skipped:], batch.unfinished)
        skipped = max(0, skipped - len(batch.text))


def _recognise(
    head: list[Lines],
    rest: Iterator[Lines],
    text: Text,
    notes: Notes,
    missing: frozenset[str],
    more_to_come: bool,
) -> Table | None:
    """The format that explains most of the first lines; a long preamble makes them more."""
    numbers = [number for batch in head for number in batch.numbers]
    every_line = [line for batch in head for line in batch.text]
    lengths = accumulate(map(len, every_line[:_LAYOUT_LINES]))
    few = max(_FEWEST_LINES, sum(length < _LAYOUT_LETTERS for length in lengths))
    for size in (few, _LONGEST_PREAMBLE):
        lines = every_line[:size]
        form, records = max(
            ((form, [*filter(None, map(form.parse, lines))]) for form in (JSON_LINES, LABELLED)),
            key=lambda found: len(found[1]),
        )
        layout = find_layout(
            lines, missing, "\t" if text.sheet and "\t" in "".join(lines[:1]) else SEPARATORS
        )
        rows = len(layout.sample) if layout else 0
        if len(every_line) > size and size == few and max(len(records), rows) < size // 10:
            continue
        # One line with words in it may be a device's greeting, such as "Offsets: 12 -3 40".
        if records and 2 * len(records) >= rows and (len(records) >= rows or len(records) > 2):
            if more_to_come and form is LABELLED and len(records) == 1:
                return None
            return RecordTable(form, _surveyed(head, rest, text, 0, len(records[0])), rest, text, notes)
        if layout is None or _is_json_document(lines) or (more_to_come and _may_be_a_greeting(layout)):
            return None
        above = Lines(numbers[: layout.start], lines[: layout.start])
        surveyed = _surveyed(head, rest, text, layout.start, layout.width)
        return DelimitedTable(layout, above, surveyed, rest, text, notes, missing)
    return None


def _may_be_a_greeting(layout: Layout) -> bool:
    kinds = list(map(kind_of, layout.sample[0]))
    if kinds.count("number") < 3:
        return len(layout.sample) < (1 if layout.header and "text" not in kinds else 4)
    return len(layout.sample) == 1 and not layout.header and "text" in kinds


def _is_json_document(lines: list[str]) -> bool:
    first = next((line.strip() for line in lines if line.strip() and not COMMENT.match(line)), "")
    return first in ("[", "{") or first.startswith(("[{", "[[", '{"'))


def _why_not(name: str, lines: list[str]) -> str:
    content = [line for line in lines if line.strip()]
    if not content:
        return f"{name} is empty; check that the recording or the export worked"
    if _is_json_document(lines):
        return f"{name} is not JSON Lines, one whole JSON value a line; convert an array with jq -c '.[]'"
    return (
        f"{name} has no data rows (it ends with {quoted(content[-1])}); a sample is a line of numbers, "
        "between commas, semicolons, tabs or spaces"
    )
