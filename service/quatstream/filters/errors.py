"""What a filter raises. A call that raises has changed nothing."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any


class InputError(ValueError):
    """A bad value. `code` is the stable name under which the server reports it."""

    def __init__(self, detail: str, code: str = "bad_value") -> None:
        super().__init__(detail)
        self.code = code


class DivergedError(ArithmeticError):
    """The weights ran away. `safe_step` is a step size that the same samples would bear."""

    def __init__(self, detail: str, safe_step: float | None = None) -> None:
        super().__init__(detail)
        self.safe_step = safe_step


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """
    >>> unknown_name("field", "tapz", ["taps", "mode"])
    'unknown field "tapz"; did you mean "taps"?'
    """
    choices = list(known)
    shown = name[:60].encode("utf-8", "replace").decode()
    close = difflib.get_close_matches(shown.lower(), choices, n=1)
    hint = f'did you mean "{close[0]}"?' if close else f"use one of {', '.join(choices)}"
    return f'unknown {kind} "{shown}"; {hint}'


def describe(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's list of errors as one line that starts each complaint with its field."""
    lines = []
    for error in list(errors)[:5]:
        place = ".".join(str(part) for part in error["loc"] if part != "body")
        message = error["msg"].removeprefix("Value error, ")
        lines.append(message if not place or message.startswith(place) else f"{place}: {message}")
    return "; ".join(lines)
