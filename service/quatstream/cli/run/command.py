"""The flags of `run`, and its loop: read a block, filter it, write it."""

import argparse
import os
import sys
from contextlib import ExitStack
from pathlib import Path

from quatstream.cli.flags import add_flags
from quatstream.cli.main import CommandError
from quatstream.cli.run.engine import open_engine
from quatstream.cli.run.source import Source, open_source
from quatstream.cli.stopping import Stopper, on_stop
from quatstream.cli.table_input import add_table_flags
from quatstream.cli.terminal import progress_bar, tell
from quatstream.filters.config import Config
from quatstream.outputs import images
from quatstream.outputs.files import Outgoing, check_apart, is_standard_output, open_outgoing
from quatstream.outputs.report.page import render
from quatstream.outputs.report.summary import summarise
from quatstream.outputs.report.traces import Traces
from quatstream.outputs.tables import WRITERS, column_names
from quatstream.sources.blocks import Sink
from quatstream.sources.notes import Notes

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
    notes, stopper = Notes(), Stopper()
    with on_stop(stopper.stop), ExitStack() as stack:
        source = open_source(args, notes, stack)
        sink = traces = None
        if output:
            file = stack.enter_context(open_outgoing(output, source.live))
            sink = _open_sink(file, output, args.format, source, notes)
        if args.plot:
            page, traces = stack.enter_context(open_outgoing(args.plot)), Traces(source.config)
        told_first = list(notes.choices)
        tell(told_first, told)
        if source.live:
            notes.on_first_incident = lambda incident: tell([incident], sys.stderr)
        key = args.api_key or os.environ.get("QUATSTREAM_API_KEY")
        rows_on_screen = told is sys.stderr and sys.stdout.isatty()
        count = 0
        with (
            open_engine(source.config, args.server, key) as engine,
            progress_bar(source.progress, shown=not rows_on_screen) as advance,
        ):
            for block in stopper.until_stopped(source.blocks) if source.live else source.blocks:
                result = engine.filter(block, source.place)
                if sink:
                    sink.write(block, result)
                if traces:
                    traces.add(block, result)
                advance(count := count + len(block.input))
            summary = summarise(source.config, engine.metrics())
        findings = [*notes.choices[len(told_first) :], *notes.incidents, *source.findings()]
        if sink:
            sink.finish()
        if traces:
            charts, rows_a_bin = traces.charts(source.headings), traces.extremes.lows.rows_a_bin
            page.write(render(source.name, summary, [*told_first, *findings], charts, rows_a_bin))
    written = " and ".join(path for path in outputs if not is_standard_output(path))
    closing = [f"Wrote {written}."] if written else []
    tell([*findings, *summary, *(closing if outputs else ["Add --output FILE to keep the result."])], told)
    return 0


def _open_sink(file: Outgoing, path: str, form: str | None, source: Source, notes: Notes) -> Sink:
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
