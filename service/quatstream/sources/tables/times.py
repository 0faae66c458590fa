"""Find a table's time stamps, and measure them. What is written out is always the file's own text."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation

import numpy as np

from quatstream.protocol.rows import Array
from quatstream.sources.tables.cells import plain, spelled
from quatstream.sources.tables.names import folded, without_unit
from quatstream.sources.tables.table import Column

CLOCK = re.compile(r"(?:(\d+):)??(\d{1,2}):(\d\d)(?:[.,](\d+)|:(\d{3}))?(?: ?([AaPp])[Mm])?(?: ?(?:Z|UTC))?")
DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|\d\d?[- ][A-Za-z]{3}[- ]\d{2,4}"
)
_DATE_AND_CLOCK = re.compile(rf"({DATE.pattern})?[T, _]*(.*?)(?: ?[-+]\d\d:?\d\d)?")
_DAY_FORMATS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%d %b %y")
_DAY_S = 86400
_TIME_WORDS = re.compile(
    r"(?<![a-z])(?:(?:date|sample|logging|unix|up)?time(?:stamps?|fine|ms|us|ns)?|stamp|date|datum|epoch|utc|elapsed"
    r"|(?:milli|micro|nano)?seconds|millis|micros|(?:uhr)?zeit|zeitstempel|temps|tiempo|tempo|tijd|czas|время)"
    r"(?![a-z])|时间|時間|時刻"
)
_SHORT_NAMES = re.compile(r"(?:t|ts|secs?|ms|us)(?:[_ /](?:[mun]?s|sec))?")
_UNITS = (
    (r"ns|nanos(?:econds)?", 1e-9),
    (r"[uμ]s|usec|micros(?:econds)?", 1e-6),
    (r"ms|msec|millis(?:econds)?", 1e-3),
    (r"s|secs?|seconds", 1.0),
)
_FEWEST_TO_JUDGE = 5
_ENOUGH_IF_UNEVEN = 200


def _words(name: str) -> str:
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def is_time_name(name: str) -> bool:
    return bool(_TIME_WORDS.search(_words(name)) or _TIME_WORDS.search(folded(name)))


def _steps(column: Column) -> Array:
    return np.diff(column.glimpse[~np.isnan(column.glimpse)])


def _share(column: Column, pattern: re.Pattern[str], whole: bool = True) -> float:
    cells = [text for cell in column.sample[:50] if (text := plain(cell))]
    return sum(bool((pattern.fullmatch if whole else pattern.match)(cell)) for cell in cells) / max(
        len(cells), 1
    )


def counts_up(column: Column) -> bool:
    """Whether a column rises as a clock or a counter does: evenly, or else for long and without fail."""
    steps = _steps(column)
    if len(steps) < _FEWEST_TO_JUDGE - 1 or np.mean(steps < 0) > 0.005 or (usual := np.median(steps)) <= 0:
        return False
    return len(steps) >= _ENOUGH_IF_UNEVEN or bool(np.mean(np.abs(steps - usual) <= 0.5 * usual) >= 0.8)


def find_time(columns: Sequence[Column]) -> list[Column]:
    """The time column, by its name or its dates; two columns where the date stands apart from the clock."""
    texts = [column for column in columns if column.kind == "text"]
    date = next((column for column in texts if _share(column, DATE) > 0.5), None)
    clock = next((column for column in texts if _share(column, CLOCK) > 0.5), None)
    if date and clock:
        return [date, clock]
    named = [column for column in columns if is_time_name(column.name) and column.kind != "empty"]
    named += [
        column
        for column in columns
        if _SHORT_NAMES.fullmatch(without_unit(column.name))
        and column.kind == "number"
        # T and Ts are temperatures as often as times.
        and (column.name.islower() or column.index == 0 or counts_up(column))
        and np.mean(np.append(_steps(column), 0) < 0) < 0.1
    ]
    dated = [column for column in texts if column is clock or _share(column, DATE, whole=False) > 0.5]
    # A stamp that changes says more than one that stands still, such as the day alone.
    return sorted([*named, *dated], key=lambda column: len(set(column.sample)) == 1)[:1]


class Clock:
    """Time stamps as distances from the first one; NaN for a stamp that cannot be read."""

    def __init__(self, columns: Sequence[Column]) -> None:
        column = columns[0]
        self.numeric = column.kind == "number"
        self.unit_s = self._unit_s(column) if self.numeric else 1.0
        """Seconds in one unit of distance, or None if the file does not say."""
        self._origin: Decimal | None = None
        self._first_moment: datetime | None = None
        self._date, self._days, self._last_clock = "", 0, 0.0

    @staticmethod
    def _unit_s(column: Column) -> float | None:
        words = re.findall(r"[^\W\d_]+", f"{_words(column.name)} {folded(column.unit)}")
        for pattern, seconds in _UNITS:
            if any(re.fullmatch(pattern, word) for word in words):
                return seconds
        size = np.fmax.reduce(column.glimpse)
        since_1970 = (unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 9e8 < size * unit < 4e9)
        return next(since_1970, None)

    def measure(self, stamps: list[str]) -> Array:
        if not self.numeric:
            return np.array([self._moment(stamp) for stamp in stamps])
        if self._origin is not None:
            with suppress(ValueError, OverflowError):
                if self._origin > 2**53:
                    origin = int(self._origin)
                    return np.array([int(stamp) - origin for stamp in stamps], float)
                return np.fromiter(map(float, stamps), np.float64) - float(self._origin)
        return np.array([self._number(stamp) for stamp in stamps])

    def _number(self, stamp: str) -> float:
        try:
            value = Decimal(stamp)
        except InvalidOperation:
            number = spelled(stamp)
            if number is None or not number.digits.replace(".", "", 1).isdecimal():
                return math.nan
            value = Decimal(number.sign + number.digits).scaleb(
                max(-400, min(400, int(number.exponent or 0)))
            )
        if not value.is_finite() or abs(value.adjusted()) > 100:
            return math.nan
        if self._origin is None:
            self._origin = value
        return float(value - self._origin) if self._origin > 2**53 else float(value) - float(self._origin)

    def _moment(self, stamp: str) -> float:
        if stamp[4:5] == "-" and not self._date:
            with suppress(ValueError):
                moment = datetime.fromisoformat(stamp)
                moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
                self._first_moment = self._first_moment or moment
                return (moment - self._first_moment).total_seconds()
        parts = _DATE_AND_CLOCK.fullmatch(stamp)
        if self._first_moment or not stamp or not parts:
            return math.nan
        date, clock = parts[1], CLOCK.fullmatch(parts[2] or "0:00")
        if not clock:
            return math.nan
        hours, minutes, seconds, fraction, milliseconds, half = clock.groups()
        if hours is None and (date or half) and not fraction:
            hours, minutes, seconds = minutes, seconds, "0"
        hour = int(hours or 0) % 12 + 12 * (half in "Pp") if half else int(hours or 0)
        time = 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction or milliseconds or 0}")
        if date and date != self._date:
            self._days += _days_between(self._date, date)
            self._date = date
        elif not date and time < self._last_clock - _DAY_S / 2:
            self._days += 1
        self._last_clock = time
        return _DAY_S * self._days + time


def _days_between(earlier: str, later: str) -> int:
    """01/02 to 02/02 is a day or a month; within one recording, the nearer reading holds."""
    spans = []
    for form in _DAY_FORMATS:
        with suppress(ValueError):
            start, end = (datetime.strptime(re.sub("[-/.]", " ", date), form) for date in (earlier, later))
            spans.append((end - start).days)
    return min(spans, key=abs, default=0)
