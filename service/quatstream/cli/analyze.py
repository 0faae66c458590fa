"""`quatstream analyze`: safe steps for a recording, and whether a widely linear filter pays."""

import argparse
import math
import shutil
import sys
import textwrap
from collections.abc import Iterator
from typing import get_args

from quatstream.analysis import Analysis, analyze
from quatstream.analysis.report import SteadyState
from quatstream.analysis.settings import MAX_ROWS, Settings
from quatstream.cli.flags import add_flags, given_flags
from quatstream.cli.main import CommandError
from quatstream.cli.table_input import add_table_flags, load_samples
from quatstream.cli.terminal import tell
from quatstream.protocol.rows import Signal, width_of

_FLAGS = [name for name in Settings.model_fields if name != "true_weights"]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The analysis is of a fixed step size, on one signal of 3 or 4 evenly spaced values. It does not cover "
        'step_size "auto", denoising, other widths, lists of parts, wrapping angles, uneven times or a delay.'
    )
    add_table_flags(parser)
    add_flags(parser, Settings, "the filter", _FLAGS)
    parser.add_argument("--json", action="store_true", help="print every figure and the curves, as JSON")


def run(args: argparse.Namespace) -> int:
    settings = given_flags(args, Settings)
    if settings.get("signal", "vector") not in get_args(Signal):
        raise CommandError(
            f"the analysis covers one signal of the kinds {', '.join(get_args(Signal))}; "
            "`quatstream run` filters the others, and needs no step size"
        )
    Settings.checked(settings)
    samples = load_samples(args, MAX_ROWS)
    tell(samples.notes, sys.stderr)
    if samples.truncated:
        print(
            f"Only the first {MAX_ROWS:,} rows are analysed; louder ones need a smaller step.",
            file=sys.stderr,
        )
    inputs = samples.input.shape[1] // width_of(samples.signal)
    # The reader has already put the values in wxyz order.
    settings = {"signal": samples.signal, **settings, "inputs": inputs, "order": "wxyz"}
    found = analyze(samples=samples.input, desired=samples.desired, **settings)
    if args.json:
        print(found.model_dump_json())
        return 0
    job = "predicting" if samples.desired is None else "identifying from"
    print(f"{found.algorithm}, {job} {len(samples.input):,} {found.signal} samples")
    for title, figures in _sections(found):
        if shown := {label: text for label, text in figures.items() if text}:
            print(f"\n{title}", *(f"  {label:<34}{text}" for label, text in shown.items()), sep="\n")
    width = min(shutil.get_terminal_size().columns, 100)
    if found.wiener:
        print(f"\n{found.wiener.verdict}")
    print()
    for note in found.notes:
        print(textwrap.fill(note, width, initial_indent="- ", subsequent_indent="  "))
    return 0


def _number(value: float | None, form: str = ".4g") -> str | None:
    return None if value is None else format(value, form)


def _decibels(power: float | None) -> str | None:
    return f"{10 * math.log10(power):.2f} dB" if power else _number(power)


def _by_model(quantity: str, steady: SteadyState) -> dict[str, str | None]:
    return {f"{quantity}, {model.replace('_', '-')} model": _decibels(power) for model, power in steady}


def _sections(found: Analysis) -> Iterator[tuple[str, dict[str, str | None]]]:
    wiener, bounds = found.wiener, found.max_step
    signal = {
        "rank": f"{found.rank} of {found.dimension}",
        "eigenvalue spread": _number(found.eigenvalue_spread),
        "power in the offset": _number(found.offset_share, ".1%"),
        "Q-improperness (0 to 1)": _number(found.improperness, ".2f"),
        "Wiener error, strictly linear": _decibels(wiener.strictly_linear if wiener else None),
        "Wiener error, widely linear": _decibels(wiener.widely_linear if wiener else None),
    }
    yield "Signal", signal
    steps = {
        "bound in the mean": bounds.mean,
        "exact bound in the mean square": bounds.exact,
        "paper's bound, with eigenvalue": bounds.paper_eigenvalue,
        "paper's bound, trace only": bounds.paper,
        "bound for the loudest samples": bounds.peak,
        "recommended step": found.recommended_step,
    }
    yield "Step size", {label: _number(step) for label, step in steps.items()}
    predicted = {
        "misadjustment": _number(found.misadjustment, ".3g"),
        **_by_model("EMSE", found.emse),
        **_by_model("MSD", found.msd),
        "samples to converge": _number(found.samples_to_converge, ","),
        "slowest time constant, samples": _number(found.time_constant, ".3g"),
    }
    yield f"At step {_number(found.step_size)}", predicted
