"""A plan in words and as data. Here, and not in the pipeline, sentences name flags."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from quatstream.cleaning.plan import Plan, Step
from quatstream.cleaning.positions import may_be_a_position
from quatstream.cleaning.reasons import reasons_in_words
from quatstream.cleaning.tones import Tone
from quatstream.sources.notes import counted
from quatstream.sources.tables.angles import TURNS
from quatstream.sources.tables.table import MOST_LISTED, Column, listed
from quatstream.sources.tables.times import UNITS_S

_MOST_TONES = 12


def names_of(columns: Iterable[Column]) -> list[str]:
    return [column.name or column.label for column in columns]


def in_hz(frequency: float, step: Step) -> str:
    return f"{frequency:.4g} {'Hz' if step.stream.has_rate and step.stream.step_s else 'cycles a sample'}"


def _tones_in_words(steps: Sequence[Step]) -> Iterator[str]:
    found: dict[float | str, list[tuple[Step, Tone]]] = {}
    for step in steps:
        if step.tone:
            found.setdefault(step.tone.hum, []).append((step, step.tone))
    for hum, ((first, tone), *others) in islice(found.items(), _MOST_TONES):
        where = first.name + f" and {counted(len(others), 'more signal')}" * bool(others)
        yield (
            f"A strong tone at about {in_hz(tone.frequency, first)} stays in {where}. "
            f"If it is interference, --hum {hum if isinstance(hum, str) else format(hum, 'g')} removes it."
        )


def plan_in_words(plan: Plan) -> list[str]:
    """What is said of a table as a whole."""
    reading, lines, left = plan.reading, [], list(plan.left)
    if plan.selection.reference:
        lines.append(f"Reference: {listed(plan.selection.reference)}.")
    if reading.time:
        lines.append(f"Time: {' and '.join(column.label for column in reading.time)}.")
    stream = plan.streams.all[0]
    if reading.clock and stream.has_rate and not stream.in_seconds and reading.time[0].is_whole:
        unit = next(name for name, seconds in UNITS_S.items() if seconds == reading.clock.unit_s)
        lines.append(
            f"Its unit is taken to be {unit}, for figures in Hz or per second; --time-unit gives another."
        )
    if len(plan.streams.all) > 1:
        lines.append(f"The rows of each value in {listed(reading.keys)} are cleaned apart.")
    busy = {step.stream for step in plan.steps}
    if idle := [stream.name for stream in plan.streams.all if stream not in busy and stream.name]:
        more = ", ..." * (len(idle) > MOST_LISTED)
        lines.append(
            f"Left as they are, with nothing that looks measured: the rows of {', '.join(idle[:MOST_LISTED])}{more}."
        )
    if left and reading.table.tag is None:
        hopeless = {"text", "formula", "constant", "empty"}
        can_choose = not plan.selection.chosen and set(plan.left.values()) - hopeless
        lines.append(f"Left as they are: {listed(left)}.")
        lines.append(
            f"Why: {reasons_in_words(plan.left)}."
            + " To clean one anyway, name it in --columns." * bool(can_choose)
        )
    guessed = [step for step in plan.steps if not plan.options.mode and plan.options.may_track]
    if any(step.evidence for step in guessed):
        lines.append("Tracking also removes short jumps that return; --mode denoise keeps them.")
    if bare := next((s for s in guessed if s.mode == "denoise" and may_be_a_position(s.signal)), None):
        lines.append(
            f"The noise in {bare.signal.name} looks correlated. If it is a position, add --mode track."
        )
    return [*lines, *_tones_in_words(plan.steps)]


def step_in_words(step: Step) -> str:
    kinds, kind = step.signal.kinds, step.structure.name
    if kind in TURNS:
        kind = f"{'angles' if len(kinds) > 1 else 'an angle'} in {kind}"
    if step.mode == "track":
        kind += f", tracked as a {step.evidence}" if step.evidence else ", tracked"
    return f"{step.name} ({kind}{f', using {listed(step.confidence)}' * bool(step.confidence)})"


def step_as_data(step: Step) -> dict[str, Any]:
    return {
        "name": step.name,
        "columns": names_of(step.signal.columns),
        "kind": step.structure.name,
        "mode": step.mode,
        "evidence": step.evidence,
        "tone": step.tone and {"frequency": step.tone.frequency, "hum": step.tone.hum},
        "confidence": names_of(step.confidence),
    }


def plan_as_data(plan: Plan, signals: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {
        "name": plan.reading.name,
        "rows": plan.streams.rows,
        "time": names_of(plan.reading.time),
        "signals": signals,
        "left": [{"column": names_of([column])[0], "reason": reason} for column, reason in plan.left.items()],
    }
