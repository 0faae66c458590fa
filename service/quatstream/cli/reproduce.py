"""`quatstream reproduce`: the paper's experiment, on the product's own kernels."""

import argparse
import math
import os
import time
from pathlib import Path

from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table

from quatstream.analysis.experiment import QUATERNIONS, Outcome, Trace, run_experiment, time_a_sample
from quatstream.cli.main import CommandError
from quatstream.filters.algorithms import ALGORITHMS

_FULL_RUNS, _QUICK_RUNS, _QUICK_SPEEDUP = 200, 20, 40
_LONG_FILTER = 64


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quick",
        action="store_true",
        help=f"take seconds, not minutes: {_QUICK_RUNS} runs, with steps {_QUICK_SPEEDUP} times larger",
    )
    parser.add_argument("--runs", type=int, help=f"runs to average (default: {_FULL_RUNS})")
    parser.add_argument("--seed", type=int, default=0, help="of the system and the signals (default: 0)")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("figures"),
        metavar="DIR",
        help="where emse.png and msd.png go (default: figures)",
    )


def run(args: argparse.Namespace) -> int:
    runs = (_QUICK_RUNS if args.quick else _FULL_RUNS) if args.runs is None else args.runs
    if runs < 1 or args.seed < 0:
        raise CommandError("--runs must be at least 1, and --seed at least 0")
    paths = {quantity: args.output / f"{quantity}.png" for quantity in ("emse", "msd")}
    # A folder that cannot be written to should fail now, not minutes from now.
    args.output.mkdir(parents=True, exist_ok=True)
    if not os.access(args.output, os.W_OK):
        raise CommandError(f"cannot write to {args.output}; choose another folder with --output")

    started = time.perf_counter()
    outcome = _simulate(runs, _QUICK_SPEEDUP if args.quick else 1, args.seed)
    console = Console(highlight=False, markup=False)
    console.print(_results("The paper's steps", outcome.paper))
    console.print(_results("Steps for equal steady states", outcome.equal))
    console.print("A filter has settled once its EMSE is within 3 dB of its steady value.\n")
    console.print(_complexity())

    from quatstream.analysis.figures import draw

    draw(outcome, "emse", paths["emse"])
    draw(outcome, "msd", paths["msd"])
    print(f"Drew {paths['emse']} and {paths['msd']}. It all took {time.perf_counter() - started:.0f} s.")
    return 0


def _simulate(runs: int, speedup: int, seed: int) -> Outcome:
    """With a bar on a terminal, and elsewhere a line for each tenth."""
    console = Console(stderr=True, highlight=False)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task, done = progress.add_task(f"{runs} runs", total=runs), 0

        def advance() -> None:
            nonlocal done
            done += 1
            progress.advance(task)
            if not console.is_terminal and 10 * done % runs < 10:
                console.print(f"run {done} of {runs}")

        return run_experiment(runs, speedup, seed, advance)


def _table(title: str, *headers: str) -> Table:
    figures = (Column(header, justify="right") for header in headers)
    return Table(
        Column("algorithm", no_wrap=True), *figures, title=title, title_justify="left", box=SIMPLE_HEAD
    )


def _results(title: str, traces: dict[str, Trace]) -> Table:
    headers = (
        "step",
        "EMSE\ndB",
        "exact\nmodel",
        "MSD\ndB",
        "exact\nmodel",
        "samples to\n-30 dB",
        "samples\nto settle",
    )
    table = _table(title, *headers)
    table.padding = (0, 0, 0, 1)
    for name, trace in traces.items():
        emse, msd = (trace.steady(curve) for curve in trace.measured)
        model_emse, model_msd = (curve.steady for curve in trace.exact) if trace.exact else (None, None)
        levels = (
            f"{10 * math.log10(power):.2f}" if power else "-" for power in (emse, model_emse, msd, model_msd)
        )
        counts = ("never" if n is None else f"{n:,}" for n in (trace.reaches(1e-3), trace.reaches(2 * emse)))
        table.add_row(ALGORITHMS[name].title, f"{trace.step:.1e}", *levels, *counts)
    return table


def _complexity() -> Table:
    lengths = QUATERNIONS, _LONG_FILTER
    headers = (f"{what}\nat N = {length}" for length in lengths for what in ("count", "ns"))
    table = _table("Real multiplications a sample, and measured time", "formula", *headers)
    for name, rule in ALGORITHMS.items():
        if rule.rule is None:
            _, slope, constant = rule.multiplies
            cells = ((f"{slope * n + constant:,}", f"{1e9 * time_a_sample(name, n):,.0f}") for n in lengths)
            table.add_row(rule.title, rule.cost, *(cell for pair in cells for cell in pair))
    return table
