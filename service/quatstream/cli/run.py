"""`quatstream run`: filter a table or a photograph, in this process or through a server."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from quatstream.cli.flags import add_flags
from quatstream.cli.main import CommandError
from quatstream.cli.run_engine import open_engine
from quatstream.cli.run_report import Report
from quatstream.cli.run_source import Source, open_source
from quatstream.cli.run_stopping import Stopper
from quatstream.cli.run_summary import summarise
from quatstream.cli.table_input import add_table_flags
from quatstream.filters.config import Config
from quatstream.protocol.errors import QuatstreamError
from quatstream.sources import images
from quatstream.sources.blocks import Sink
from quatstream.sources.notes import Notes, printable
from quatstream.sources.outgoing import check_apart, is_standard_output, keep_partial, open_outgoing
from quatstream.sources.tables.writing import WRITERS, column_names

_FORMATS = {".jsonl": "jsonl", ".ndjson": "jsonl", ".npy": "npy"}
_NOT_WRITTEN = {".xlsx", ".xls", ".json", ".tsv", ".npz", ".mat", ".parquet", ".h5", ".gz", ".zip", ".html"}
_NOT_WRITTEN |= {".tif", ".tiff", ".bmp", ".gif", ".webp"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "FILE can also be a PNG or JPEG image: quatstream run photo.png --mode denoise --output clean.png"
    )
    add_table_flags(parser)
    group = parser.add_argument_group("writing")
    group.add_argument(
        "--output",
        "-o",
        metavar="OUT",
        help="a .csv, .jsonl or .npy file, or .png or .jpg for an image; - is standard output, "
        "the default when FILE is -",
    )
    group.add_argument(
        "--format", choices=list(WRITERS), help="of the rows (default: by OUT's name, else csv)"
    )
    group.add_argument(
        "--plot", metavar="HTML", help="write a report with charts, as one self-contained page"
    )
    group = parser.add_argument_group("server")
    group.add_argument("--server", metavar="URL", help="filter on this server, not in this process")
    group.add_argument("--api-key", metavar="KEY", help="the server's key (default: QUATSTREAM_API_KEY)")
    add_flags(parser, Config, "filter (signal and inputs follow from the columns)")


def run(args: argparse.Namespace) -> int:
    output = args.output or ("-" if args.file == "-" else None)
    outputs = [path for path in (output, args.plot) if path]
    check_apart(outputs, [path for path in (args.file, args.desired_file) if path])
    told = sys.stderr if any(map(is_standard_output, outputs)) else sys.stdout
    notes = Notes()
    with Stopper() as stopper, ExitStack() as stack:
        source = open_source(args, notes, stack)
        sink = report = None
        if output:
            file = stack.enter_context(open_outgoing(output))
            sink = _open_sink(file, output, args.format, source, notes)
        if args.plot:
            report = Report(
                stack.enter_context(open_outgoing(args.plot)), source.config, source.name, source.headings
            )
        told_first = list(notes.choices)
        _tell(told_first, told)
        if source.live:
            notes.on_first_incident = lambda incident: _tell([incident], sys.stderr)
        key = args.api_key or os.environ.get("QUATSTREAM_API_KEY")
        rows_on_screen = told is sys.stderr and sys.stdout.isatty()
        count = 0
        try:
            with (
                open_engine(source.config, args.server, key) as engine,
                _progress_bar(source, shown=not rows_on_screen) as advance,
            ):
                for block in stopper.until_stopped(source.blocks) if source.live else source.blocks:
                    result = engine.filter(block, source.place)
                    if sink:
                        sink.write(block, result)
                    if report:
                        report.write(block, result)
                    advance(count := count + len(block.input))
                summary = summarise(source.config, engine.metrics())
        except (QuatstreamError, OSError):
            if source.live and count and sink and output and not is_standard_output(output):
                sink.finish()
                if kept := keep_partial(file, output):
                    _tell([f"The {count:,} rows before the failure are in {kept}."], sys.stderr)
            raise
        findings = [*notes.choices[len(told_first) :], *notes.incidents, *source.findings()]
        if sink:
            sink.finish()
        if report:
            report.finish(summary, [*told_first, *findings])
    written = " and ".join(path for path in outputs if not is_standard_output(path))
    closing = [f"Wrote {written}."] if written else []
    _tell([*findings, *summary, *(closing if outputs else ["Add --output FILE to keep the result."])], told)
    return 0


def _open_sink(file: BinaryIO, path: str, form: str | None, source: Source, notes: Notes) -> Sink:
    config, suffix = source.config, Path(path).suffix.lower()
    if form is None and suffix in images.FORMATS:
        if source.picture is None:
            raise CommandError(
                f"{source.name} is a table, so the output cannot be an image; for charts use --plot"
            )
        # A forecast belongs to the next pixel, so drawing `output` would shift the picture.
        field = "estimate" if config.mode == "predict" else "output"
        return images.ImageWriter(file, path, source.picture, field, notes)
    if form is None and suffix in _NOT_WRITTEN:
        raise CommandError(
            f"cannot write {suffix} files; end the name in .csv, .jsonl or .npy, or .png or .jpg"
        )
    names = column_names(source.axes, config.inputs, config.two_signals)
    return WRITERS[form or _FORMATS.get(suffix, "csv")](file, source.time_name, names)


def _tell(lines: list[str], stream: TextIO) -> None:
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    for line in lines:
        print(printable(line), file=stream, flush=True)


@contextmanager
def _progress_bar(source: Source, shown: bool) -> Iterator[Callable[[int], None]]:
    if not (shown and sys.stderr.isatty()):
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Filtering", total=None if source.live else 1)
        yield lambda count: bar.update(task, completed=source.progress(), description=f"{count:,} samples")
