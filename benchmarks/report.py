"""Benchmark output: Markdown tables that go into the docs as they are."""

import time
from typing import NamedTuple


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print(
            "| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |",
            flush=True,
        )


def best_times(*calls, rounds, turn_s=0.0):
    """Each call's least time in seconds. The calls take turns, so that they meet the same disturbances."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            turn_ends, end = time.perf_counter() + turn_s, 0.0
            while end < turn_ends:
                start = time.perf_counter()
                call()
                end = time.perf_counter()
                best[index] = min(best[index], end - start)
    return best


def figure(value, unit=""):
    return (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") + ("" if unit in ("", "x") else " ") + unit


class Row(NamedTuple):
    what: str
    measured: str
    baseline: str
    ratio: str
    target: str
    stretch: str

    @classmethod
    def _judged(cls, what, measured, baseline, ratio, value, unit, goals, higher_is_better):
        verdicts = (
            f"{figure(goal, unit)}: {'met' if (value >= goal if higher_is_better else value <= goal) else 'missed'}"
            for goal in goals
        )
        return cls(what, measured, baseline, ratio, *verdicts)

    @classmethod
    def speed(cls, what, ours, baseline, theirs, unit, *goals):
        """Goals are how many times as fast as the baseline. A unit that ends in /s is a rate, any other a time."""
        ratio = ours / theirs if unit.endswith("/s") else theirs / ours
        texts = figure(ours, unit), f"{baseline}: {figure(theirs, unit)}", f"{figure(ratio, 'x')} the speed"
        return cls._judged(what, *texts, ratio, "x", goals, higher_is_better=True)

    @classmethod
    def time(cls, what, ours, baseline, theirs, unit, *goals):
        """Goals are at most how many times the baseline's time."""
        texts = (
            figure(ours, unit),
            f"{baseline}: {figure(theirs, unit)}",
            f"{figure(ours / theirs, 'x')} the time",
        )
        return cls._judged(what, *texts, ours / theirs, "x", goals, higher_is_better=False)

    @classmethod
    def at_most(cls, what, ours, unit, *goals):
        return cls._judged(what, figure(ours, unit), "", "", ours, unit, goals, higher_is_better=False)
