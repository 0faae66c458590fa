"""`quatstream clean`: its flags, and where each file's result goes."""

import argparse
import gc
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from quatstream import __version__
from quatstream.cleaning.files.cleaner import FileCleaner, Product, deliver
from quatstream.cleaning.files.job import Job, Outcome
from quatstream.cleaning.files.photos import clean_photo
from quatstream.cleaning.files.summary import LITTLE_DB, settings_of
from quatstream.cleaning.files.tables import read_reference
from quatstream.cleaning.options import Options
from quatstream.cli.flags import add_flags, given_flags
from quatstream.cli.main import CommandError
from quatstream.cli.stopping import Stopper, on_stop
from quatstream.cli.table_input import FORMATS, add_reading_flags, request_of, table_path
from quatstream.cli.terminal import progress_bar, tell
from quatstream.filters.config import Config
from quatstream.outputs import images
from quatstream.outputs.files import check_apart, is_standard_output, open_outgoing
from quatstream.outputs.harm import remedy_for_harm
from quatstream.outputs.report.page import Report
from quatstream.outputs.tables import FLAGS_HELP
from quatstream.protocol.errors import InputError
from quatstream.sources.images import is_image
from quatstream.sources.incoming import open_incoming
from quatstream.sources.notes import Notes
from quatstream.sources.tables.binary.archives import COMPRESSORS
from quatstream.sources.tables.binary.blocks import temporary_space
from quatstream.sources.tables.numbers import ANY_TEXT

_NOT_FOR_CLEANING = {"mode", "inputs", "input_width", "image_width", "horizon", "horizon_s", "invalid"}
_NOT_FOR_CLEANING |= {"true_weights", "initial_weights", "baseline", "sensitivity"}
_COMPRESSORS = dict(COMPRESSORS.values())
_BINARY = {".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".npy", ".npz", ".zip", ".mat", ".h5"}
_BINARY |= {".ulg", ".bag", ".mcap", ".db3", ".wav", ".gpx", *images.FORMATS}
_BYTES_KEPT_FREE = 16 << 20
_OBJECTS_A_COLLECTION = 50_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", type=table_path, help=f"{FORMATS}; or a PNG or JPEG image"
    )
    group = parser.add_argument_group("writing")
    group.add_argument(
        "--output",
        "-o",
        metavar="OUT",
        help="a file, a folder, or - for standard output (default: NAME.clean.EXT)",
    )
    group.add_argument(
        "--fill", action="store_true", help="write estimates into gaps of up to --max-gap rows"
    )
    group.add_argument(
        "--resample-hz", metavar="HZ", type=float, help="write evenly spaced rows at this rate, as CSV"
    )
    group.add_argument(
        "--derivatives", action="store_true", help="add each position's velocity and acceleration"
    )
    group.add_argument("--flags", action="store_true", help=FLAGS_HELP)
    group.add_argument("--plot", metavar="HTML", help="draw each signal before and after, on one page")
    group.add_argument(
        "--dry-run", action="store_true", help="print the plan for each column, and write nothing"
    )
    group.add_argument("--json", action="store_true", help="print the summary as JSON")
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--columns", metavar="A,B,C", help="clean only these, by name or number (default: every signal)"
    )
    group.add_argument(
        "--mode",
        choices=["denoise", "track", "notch"],
        default=argparse.SUPPRESS,
        help="for every signal (default: positions are tracked, and the rest is denoised)",
    )
    group.add_argument(
        "--confidence", metavar="A,B,C", help="one column, or one for each signal; higher is better"
    )
    add_reading_flags(group)
    group = parser.add_argument_group("cancelling")
    group.add_argument(
        "--reference",
        metavar="A,B,C|FILE",
        help="remove what these columns, or another file's signals, explain",
    )
    group.add_argument("--reference-columns", metavar="A,B,C", help="as --columns, for that other file")
    group.add_argument("--reference-topic", metavar="NAME", help="as --topic, for that other file")
    group.add_argument(
        "--reference-where",
        metavar="COLUMN=VALUE",
        action="append",
        default=[],
        help="as --where, for that other file",
    )
    add_flags(
        parser, Config, "filter", [name for name in Config.model_fields if name not in _NOT_FOR_CLEANING]
    )


def _reference_file(args: argparse.Namespace) -> str | None:
    if args.reference and Path(path := table_path(args.reference)).exists():
        return path
    if args.reference_columns or args.reference_topic or args.reference_where:
        raise CommandError(
            "--reference-columns, -topic and -where need --reference to name a file that exists"
        )
    return None


def _named(path: str) -> Path:
    """The name by which the user knows an input: a ROS 2 bag's is its folder's."""
    return Path(path).resolve().parent if Path(path).name == "metadata.yaml" else Path(path)


def _default_output(path: str, converted: bool = False) -> Path:
    """
    >>> _default_output("walk.csv.gz").name, _default_output("flight.ulg", converted=True).name
    ('walk.clean.csv.gz', 'flight.clean.csv')
    """
    given = _named(path)
    packing = given.suffix if given.suffix.lower() in _COMPRESSORS else ""
    inner = given.with_suffix("") if packing else given
    return inner.with_name(f"{inner.stem}.clean{'.csv' if converted else inner.suffix}{packing}")


def _format_of(path: str | Path) -> str:
    name = Path(str(path).lower())
    return (name.with_suffix("") if name.suffix in _COMPRESSORS else name).suffix


class _Cleaning:
    def __init__(self, args: argparse.Namespace, files: list[str], job: Job, inputs: list[str]) -> None:
        self._job, self._inputs, self._several = job, inputs, len(files) > 1
        output: str = args.output or ("-" if files == ["-"] else "")
        in_folder = output and (self._several or output.endswith("/") or Path(output).is_dir())
        self._folder, self._output = Path(output) if in_folder else None, "" if in_folder else output
        if self._several and output and (is_standard_output(output) or Path(output).is_file()):
            raise CommandError("with several files, --output names a folder")
        self._written = [args.plot] if args.plot else []
        self.outputs: dict[str, list[str]] = {path: [] for path in files}
        check_apart([*self._written, *(str(self._target(path)) for path in files)], inputs)

    def _target(self, path: str, converted: bool = False) -> Path:
        if self._output:
            return Path(self._output)
        default = _default_output(path, converted)
        return self._folder / default.name if self._folder else default

    def _claim(self, path: str, target: Path, make_folder: bool) -> str:
        self.outputs[path].append(str(target))
        self._written.append(str(target))
        check_apart(self._written, self._inputs)
        if make_folder or self._folder:
            target.parent.mkdir(parents=True, exist_ok=True)
        return str(target)

    def clean(self, path: str) -> Outcome:
        wanted, done = _format_of(self._target(path)), 0

        def advance(rows: int) -> None:
            nonlocal done
            show(done := done + rows)

        job = replace(self._job, options=replace(self._job.options, advance=advance))
        with (
            open_incoming(path) as incoming,
            tempfile.TemporaryFile() as scratch,
            progress_bar(lambda: None) as show,
        ):
            if is_image(incoming):
                own = ".png" if incoming.head.startswith(b"\x89PNG") else ".jpg"
                if self._output and wanted and wanted not in images.FORMATS:
                    raise CommandError(f"{incoming.name} is an image; end the output's name in .png or .jpg")
                if job.dry_run:
                    return clean_photo(incoming, job, None, "")
                with open_outgoing(target := self._claim(path, self._target(path), False)) as file:
                    outcome = clean_photo(
                        incoming, self._job, file, "photo" + (wanted if wanted in images.FORMATS else own)
                    )
                outcome.lines += [f"Wrote {target}."] * (not is_standard_output(target))
                return outcome
            as_csv = bool(self._output) and (wanted in (".csv", ".txt") or is_standard_output(self._output))
            cleaner = FileCleaner(job, incoming.name * self._several, as_csv, scratch)
            products = cleaner.clean(incoming)
            closing = (
                ["Nothing was written."]
                if job.dry_run
                else self._write(path, incoming.name, products, as_csv)
            )
        cleaner.outcome.lines += closing
        return cleaner.outcome

    def _write(self, path: str, name: str, products: list[Product], as_csv: bool) -> list[str]:
        converted = products[0].converted
        place = self._target(path, converted)
        if self._output and (wanted := _format_of(place)) in _BINARY - {*products[0].suffixes}:
            raise CommandError(f"{name} cannot be written as {wanted}; end the output's name in .csv")
        targets = [place]
        if len(products) > 1:
            if as_csv:
                topics = ", ".join(product.topic for product in products)
                raise CommandError(
                    f"{name} holds several tables ({topics}); choose a --topic, or write to a folder"
                )
            place = place if self._output else place.with_name(place.name.rpartition(".csv")[0] or place.name)
            targets = [place / f"{product.topic}.csv" for product in products]
        for product, target in zip(products, targets, strict=True):
            with open_outgoing(self._claim(path, target, len(products) > 1)) as file:
                deliver(product, file.write, _COMPRESSORS.get(target.suffix.lower()))
        what = f"{len(products)} files in {place}" if len(products) > 1 else str(place)
        options = self._job.options
        own_format = "its own format" + " with more columns" * (self._job.flags or options.derivatives)
        why = f", as CSV: {name} cannot be written back in {own_format}"
        why *= converted and not as_csv and not options.resample_hz
        return [] if is_standard_output(str(place)) else [f"Wrote {what}{why}."]


def _advice(job: Job, outcomes: list[Outcome]) -> list[str]:
    if any(outcome.did_harm for outcome in outcomes):
        return [] if job.reference else [remedy_for_harm(job.options.fields)]
    did_little = any(signal.did_little for outcome in outcomes for signal in outcome.signals)
    if not did_little or "smoothness" in job.options.fields:
        return []
    hint = f"Where under {LITTLE_DB:g} dB was removed, little could be told apart as noise"
    return [f"{hint}; --smoothness 4 removes more."]


def _methods(outcomes: list[Outcome]) -> list[str]:
    return [outcome.methods for outcome in outcomes if outcome.methods]


def _page(report: Report, files: list[str], outcomes: list[Outcome], advice: list[str]) -> bytes:
    lines = [line for outcome in outcomes for line in outcome.lines]
    summary = [line.strip() for line in lines if line.startswith(" ")]
    details = [line for line in lines if not line.startswith(" ")]
    title = _named(files[0]).name if len(files) == 1 else f"{len(files)} files"
    return report.render(title, [*summary, *advice], details, _methods(outcomes))


def _as_json(
    job: Job, outcomes: dict[str, Outcome], outputs: dict[str, list[str]], errors: dict[str, str]
) -> str:
    files = [
        {
            "input": path,
            "outputs": outputs[path],
            "tables": own.tables,
            "summary": own.lines,
            "methods": own.methods,
        }
        for path, own in outcomes.items()
    ]
    files += [{"input": path, "error": error} for path, error in errors.items()]
    return json.dumps(
        {"version": __version__, "settings": settings_of(job.options), "files": files}, indent=1
    )


def _job(args: argparse.Namespace) -> Job:
    if args.dry_run and args.plot:
        raise CommandError("--dry-run cleans nothing, so it has nothing to --plot; leave one out")
    request = replace(request_of(args), missing=[*args.missing, ANY_TEXT])
    fields = {**given_flags(args, Config), "invalid": "missing"}
    options = Options(fields, bool(args.reference), args.fill, args.derivatives, args.resample_hz)
    plot = Report() if args.plot else None
    return Job(request, options, args.reference, args.confidence, args.flags, plot, args.dry_run)


@contextmanager
def _memory_for_batches() -> Iterator[None]:
    """Batch after batch takes some megabytes and frees them, and none leaves garbage in cycles.

    glibc hands such memory back to the system each time, unless it has seen a larger block freed. That is
    the dynamic mmap threshold of mallopt(3).
    """
    np.empty(_BYTES_KEPT_FREE // 2, np.uint8)
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def run(args: argparse.Namespace) -> int:
    # SIGTERM and a closed terminal end it as Ctrl-C does, so that no draft is left behind.
    with on_stop(Stopper().stop), temporary_space(), _memory_for_batches(), ExitStack() as stack:
        return _run(args, _job(args), stack)


def _run(args: argparse.Namespace, job: Job, stack: ExitStack) -> int:
    # `clean *.csv`, given again, also names the results of the first time.
    results = {_default_output(path) for path in args.files if path != "-"}
    files = [path for path in dict.fromkeys(args.files) if Path(path) not in results]
    to_standard_output = any(map(is_standard_output, filter(None, [args.output or files[0], args.plot])))
    told = sys.stderr if to_standard_output and not job.dry_run else sys.stdout

    def say(lines: list[str]) -> None:
        tell([] if args.json else lines, told)

    if other := _reference_file(args):
        own = replace(
            job.request,
            columns=args.reference_columns,
            topic=args.reference_topic,
            where=args.reference_where,
            time=None,
        )
        incoming, scratch = (
            stack.enter_context(open_incoming(other)),
            stack.enter_context(tempfile.TemporaryFile()),  # noqa: SIM115
        )
        job = replace(job, reference=read_reference(incoming, own, notes := Notes(), scratch))
        say([*notes.choices, *notes.incidents])
    cleaning = _Cleaning(args, files, job, [*files, *filter(None, [other])])
    outcomes: dict[str, Outcome] = {}
    errors: dict[str, str] = {}
    with open_outgoing(args.plot) if args.plot else nullcontext() as page:
        for path in files:
            try:
                outcomes[path] = cleaning.clean(path)
                say(outcomes[path].lines)
            except (InputError, CommandError) as error:
                if len(files) == 1:
                    raise
                errors[path] = str(error)
                tell(f"quatstream clean: {error}".split("\n"), sys.stderr)
        if not (done := list(outcomes.values())):
            raise CommandError(f"none of the {len(files)} files could be cleaned")
        advice = _advice(job, done)
        if page and job.plot:
            page.write(_page(job.plot, files, done, advice))
    say(
        [
            *advice,
            *[f"Wrote {args.plot}."] * bool(args.plot and not is_standard_output(args.plot)),
            *_methods(done),
        ]
    )
    if args.json:
        print(_as_json(job, outcomes, cleaning.outputs, errors), file=told)
    return int(bool(errors))
