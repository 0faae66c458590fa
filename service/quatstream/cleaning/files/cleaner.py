"""Open what a file holds, clean each table in it, and write it again in the same form where that can be done."""

import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Collection, Generator
from contextlib import closing
from functools import partial
from pathlib import PurePosixPath
from typing import IO, NamedTuple, TypeVar

import numpy as np

from quatstream.cleaning.files.job import Job, Outcome
from quatstream.cleaning.files.summary import methods_line
from quatstream.cleaning.files.tables import NoSignal, plan_table, run_plan, tell_plan
from quatstream.cleaning.files.writers import binary, csv
from quatstream.cleaning.files.writers.edits import Changes
from quatstream.cleaning.files.writers.gpx import copy_gpx
from quatstream.cleaning.files.writers.text import copied_text
from quatstream.cleaning.files.writers.workbook import copy_workbook
from quatstream.protocol.errors import InputError
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes, counted, printable
from quatstream.sources.tables.binary.archives import Archive, compressor_of, decompressed
from quatstream.sources.tables.binary.arrays import ArrayTable
from quatstream.sources.tables.binary.blocks import Bundle, rewound
from quatstream.sources.tables.binary.parquet import ParquetTable
from quatstream.sources.tables.binary.sound import SoundTable
from quatstream.sources.tables.binary.workbooks import Workbook
from quatstream.sources.tables.formats import open_bundle, open_single, open_topic
from quatstream.sources.tables.gpx import GpxTable
from quatstream.sources.tables.numbers import missing_words
from quatstream.sources.tables.reading import Reading
from quatstream.sources.tables.table import Table
from quatstream.sources.tables.text.delimited import DelimitedTable
from quatstream.sources.tables.text.lines import TextTable

_FEWEST_ROWS_OF_A_TOPIC = 50
"""Among many topics, a shorter one reports a state, and is no recording."""
_Done = TypeVar("_Done")
_Chunks = Generator[bytes, None, None]


class Product(NamedTuple):
    content: _Chunks | Callable[[IO[bytes]], None]
    """Or what writes it into an empty temporary file, if it cannot be made in order."""
    converted: bool = False
    """It is CSV, and the input was not."""
    topic: str = ""
    """Which of a file's tables it is, as a file's name, if they cannot go into one file."""
    suffixes: tuple[str, ...] = ()
    """Those that suit it, unless it is text."""


class _Cleaned(NamedTuple):
    reading: Reading
    changes: Changes
    reopen: Callable[[Notes], Table]


def _is_sheet(table: Table) -> bool:
    """Otherwise its one column holds whole lines of text."""
    return isinstance(table, DelimitedTable) and table.layout.split.separator == "\t"


class FileCleaner:
    def __init__(self, job: Job, title: str, as_csv: bool, scratch: IO[bytes]) -> None:
        """`title` goes before its charts' headings. `as_csv` asks for text, whatever the input's format."""
        self._job, self._title, self._scratch = job, title, scratch
        self._wants_csv, self._as_csv = as_csv, as_csv or bool(job.options.resample_hz)
        self._missing, self._encoding = missing_words(job.request.missing), job.request.encoding
        self.outcome, self._part = Outcome(), ""
        """`_part` is the file of an archive that is being cleaned, if it has several."""

    def clean(self, incoming: Incoming) -> list[Product]:
        """After a dry run, they are not to be written."""
        with np.errstate(all="ignore"):
            products = self._products(incoming, self._job.request.topic)
            if not self._job.dry_run:
                self.outcome.methods = methods_line(self.outcome.signals, self._job.options)
        return products

    def _products(self, incoming: Incoming, topic: str | None, nested: bool = False) -> list[Product]:
        incoming, notes = rewound(decompressed(incoming)), Notes()
        bundle = open_bundle(incoming, notes)
        self.outcome.lines += notes.choices
        if bundle is None:
            return [self._single(incoming)]
        if isinstance(bundle, Archive) and nested:
            raise InputError(f"{bundle.name} is an archive in an archive; unpack it first")
        topics = list(bundle.sizes) if topic is None and len(bundle.sizes) > 1 else [bundle.choose(topic)]
        if isinstance(bundle, Archive):
            return self._archive(bundle, topics)
        tables = self._each(bundle, topics, partial(self._topic, bundle, among_many=len(topics) > 1))
        is_writable = all(_is_sheet(done.reading.table) for done in tables.values()) and not self._as_csv
        if isinstance(bundle, Workbook) and bundle.package and is_writable:
            if bundle.package.has_formulas and not self._job.dry_run:
                self.outcome.lines.append(
                    "Its formulas keep their old values until a spreadsheet recalculates them; "
                    "in LibreOffice, choose Data, Calculate, Recalculate Hard."
                )
            sheets = {name: (done.reading.table, done.changes) for name, done in tables.items()}
            return [Product(partial(copy_workbook, bundle.package, sheets), suffixes=(".xlsx", ".xlsm"))]
        return [
            self._converted(done)._replace(topic=re.sub(r"[^\w-]+", "_", name).strip("_"))
            for name, done in tables.items()
        ]

    def _clean(
        self,
        reopen: Callable[[Notes], Table],
        name: str,
        part: str,
        formulas: Collection[int] = (),
        is_log: bool = False,
    ) -> _Cleaned:
        """`is_log`: it is one of a log's many topics, most of which are no sensor's."""
        job, table = self._job, reopen(notes := Notes())
        if is_log and len(table.columns[0].cells) < _FEWEST_ROWS_OF_A_TOPIC:
            raise NoSignal(f"{name} has too few rows")
        reading = Reading(table, name, job.request, notes)
        plan = plan_table(reading, job, self._scratch, formulas, is_log and not job.request.columns)
        if job.dry_run:
            tell_plan(plan, notes, self.outcome)
            return _Cleaned(reading, Changes([], [], [], []), reopen)
        title = ": ".join(filter(None, [self._title, part]))
        return _Cleaned(reading, run_plan(plan, job, notes, self._scratch, self.outcome, title), reopen)

    def _single(self, incoming: Incoming) -> Product:
        def reopen(notes: Notes) -> Table:
            return open_single(rewound(incoming), notes, self._missing, self._encoding)

        done = self._clean(reopen, incoming.name, self._part)
        table, changes = done.reading.table, done.changes
        if isinstance(table, TextTable) and not self._job.options.resample_hz:
            return Product(copied_text(table, changes))
        if isinstance(table, ParquetTable) and not self._as_csv and table.are_flat(changes.indices):
            return Product(partial(binary.copy_parquet, table, changes), suffixes=(".parquet",))
        if self._as_csv or changes.added_names:
            return self._converted(done)
        if isinstance(table, ArrayTable):
            return Product(partial(binary.copy_array, table, changes), suffixes=(".npy",))
        if isinstance(table, SoundTable) and table.is_writable:
            return Product(partial(binary.copy_sound, table, changes), suffixes=(".wav",))
        if isinstance(table, GpxTable):
            return Product(partial(copy_gpx, table, changes), suffixes=(".gpx",))
        return self._converted(done)

    def _converted(self, done: _Cleaned) -> Product:
        table, changes = done.reading.table, done.changes
        if self._job.options.resample_hz or not isinstance(table, TextTable):
            return Product(
                lambda file: csv.copy_as_csv(done.reopen(Notes()), done.reading, changes, file), True
            )
        if _is_sheet(table):
            return Product(partial(csv.sheet_as_csv, table, changes), True)
        return Product(copied_text(table, changes), True)

    def _each(self, bundle: Bundle, topics: list[str], clean: Callable[[str], _Done]) -> dict[str, _Done]:
        """Of several tables, those that cannot be cleaned are passed over."""
        done: dict[str, _Done] = {}
        failures: dict[str, InputError] = {}
        for topic in topics:
            try:
                done[topic] = clean(topic)
            except InputError as error:
                if len(topics) == 1:
                    raise
                failures[topic] = error
        if not done:
            raise InputError(
                f"no {bundle.noun} of {bundle.name} can be cleaned; the first: {failures[topics[0]]}"
            )
        for failure in failures.values():
            if not isinstance(failure, NoSignal):
                self.outcome.lines.append(f"Passed over: {failure}.")
        if plain := [topic for topic, failure in failures.items() if isinstance(failure, NoSignal)]:
            self.outcome.lines.append(
                f"Passed over {counted(len(plain), bundle.noun)} with no sensor's recording, such as "
                f"{printable(plain[0])}; --topic chooses one."
            )
        return done

    def _topic(self, bundle: Bundle, topic: str, among_many: bool) -> _Cleaned:
        def reopen(notes: Notes) -> Table:
            return open_topic(bundle, topic, notes, self._missing, self._encoding)

        name, part = f"{printable(topic)} in {bundle.name}", topic * among_many
        if not isinstance(bundle, Workbook):
            return self._clean(reopen, name, part, is_log=among_many)
        # In CSV a formula is only its value, which the user may choose to clean.
        package = None if self._as_csv and self._job.request.columns else bundle.package
        return self._clean(reopen, name, part, package.sheet(topic).formulas if package else ())

    def _archive(self, archive: Archive, topics: list[str]) -> list[Product]:
        def member(topic: str) -> tuple[list[Product], Callable[..., IO[bytes]] | None]:
            incoming, self._part = archive.open(topic), topic * (len(topics) > 1)
            compressor = compressor_of(incoming)
            return self._products(incoming, None, nested=True), compressor[1] if compressor else None

        members = self._each(archive, topics, member)
        if self._wants_csv:
            return [
                product._replace(topic="_".join(filter(None, [PurePosixPath(name).stem, product.topic])))
                for name, (products, _) in members.items()
                for product in products
            ]

        def write(file: IO[bytes]) -> None:
            # zipfile warns of a repeated name, which the archive had already.
            with zipfile.ZipFile(file, "w") as new, warnings.catch_warnings(action="ignore"):
                new.comment = archive.zip.comment
                for topic, entry in archive.entries.items():
                    products, compress = members.get(topic, ([], None))
                    if not products or products[0].converted:
                        with archive.zip.open(entry) as old, _new_member(new, entry.filename, entry) as own:
                            shutil.copyfileobj(old, own)
                    for product in products:
                        name = entry.filename
                        if product.converted:
                            name = ".".join(filter(None, [name, product.topic, "clean.csv"]))
                        with _new_member(new, name, entry) as own:
                            deliver(product, own.write, None if product.converted else compress)

        return [Product(write, suffixes=(".zip", ".npz"))]


def _new_member(archive: zipfile.ZipFile, name: str, like: zipfile.ZipInfo) -> IO[bytes]:
    entry = zipfile.ZipInfo(name, like.date_time)
    for field in ("compress_type", "external_attr", "comment"):
        setattr(entry, field, getattr(like, field))
    return archive.open(entry, "w", force_zip64=True)


def _through_a_file(write: Callable[[IO[bytes]], None]) -> _Chunks:
    with tempfile.TemporaryFile() as file:
        write(file)
        file.seek(0)
        yield from iter(partial(file.read, 1 << 20), b"")


def deliver(
    product: Product, write: Callable[[bytes], object], compress: Callable[..., IO[bytes]] | None
) -> None:
    plain = _through_a_file(product.content) if callable(product.content) else product.content

    def pack(packed: IO[bytes]) -> None:
        assert compress
        with compress(packed, "wb") as file:
            file.writelines(plain)

    with np.errstate(all="ignore"), closing(plain):
        for chunk in _through_a_file(pack) if compress else plain:
            write(chunk)
