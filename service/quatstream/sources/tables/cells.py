"""What a cell looks like: a number in any common spelling, a missing value, or text."""

import math
import re
from typing import Literal, NamedTuple

Kind = Literal["number", "empty", "text"]

MISSING = frozenset(
    {"", "-", "--", "na", "n/a", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "null", "none", "<na>"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#wert!", "#zahl!"}
)
_LONGEST_NUMBER = 400
_ONE_UNIT = (
    r"(?:[nuμmckhM]?(?:s|m|g|G|T|V|A|N|Pa|Hz|W|rad|bar)|sec|seconds?|min|h|deg|degrees?|dps|rpm|[Gg]auss"
    r"|°[CF]?|deg[CF]|[CK%]|LSB|counts?|a\.u\.)(?:\^?[-\u2212]?\d)?"
)
UNIT = re.compile(rf"{_ONE_UNIT}(?:[/*· ]{_ONE_UNIT})*")
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>\d{1,3}(?:[ ',.]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d+|\.)?|[.,]\d+|inf(?:inity)?)"
    rf"(?:[eEdD](?P<exponent>[-+]?\d+))? ?(?P<unit>{UNIT.pattern})?",
)
_TYPOGRAPHY: dict[int, int | str] = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # Full-width forms.
    **str.maketrans("\u2212\u2013\u2019\xa0\u2009\u202f\u3000\xb5", "--'    \u03bc"),
    ord("²"): "^2",
}


class Spelled(NamedTuple):
    sign: str
    digits: str
    """With their decimal mark and any thousands marks."""
    exponent: str
    unit: str


def plain(cell: str) -> str:
    """Without padding, quotes, and the typographic forms of digits, signs and spaces."""
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    return cell.strip(" \t\"'")


def spelled(cell: str) -> Spelled | None:
    """
    >>> spelled("(1.234,5)"), spelled("9.8 m/s^2").unit, spelled("12:30")
    (Spelled(sign='-', digits='1.234,5', exponent='', unit=''), 'm/s^2', None)
    """
    text = plain(cell)
    if len(text) > _LONGEST_NUMBER:
        return None
    if text.endswith("-"):
        text = "-" + text[:-1]
    elif text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    found = _NUMBER.fullmatch(text.lower() if text[-3:].lower() in ("inf", "ity") else text)
    return Spelled(*(part or "" for part in found.groups())) if found else None


def rough_value(cell: str) -> float:
    """With the last mark as the decimal one, which is near enough to judge a column by.

    >>> rough_value("1.234,5 m"), rough_value("n/a")
    (1234.5, nan)
    """
    number = spelled(cell) if cell else None
    if number is None or number.digits.startswith("inf"):
        return math.nan
    *whole, last = re.split("[.,]", re.sub("[ ']", "", number.digits))
    return float(f"{number.sign}{''.join(whole)}{'.' * bool(whole)}{last}e{number.exponent or 0}")


def kind_of(cell: str, missing: frozenset[str] = MISSING) -> Kind:
    if plain(cell).lower() in missing:
        return "empty"
    return "number" if spelled(cell) else "text"
