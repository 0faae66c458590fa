"""Errors, their stable codes, and WebSocket close codes. Whatever was refused has changed nothing."""

import difflib
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any

STATUS = {
    "bad_json": 400,
    "bad_frame": 400,
    "bad_request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "bad_origin": 403,
    "bad_host": 403,
    "not_found": 404,
    "session_not_found": 404,
    "method_not_allowed": 405,
    "session_exists": 409,
    "sequence_gap": 409,
    "results_gone": 409,
    "taken_over": 409,
    "corrupt_session": 409,
    "too_large": 413,
    "bad_config": 422,
    "bad_field": 422,
    "bad_shape": 422,
    "bad_snapshot": 422,
    "bad_value": 422,
    "not_finite": 422,
    "not_unit": 422,
    "diverged": 422,
    "limit_exceeded": 422,
    "at_capacity": 429,
    "internal_error": 500,
    "store_unavailable": 503,
    "moved": 503,
    "unavailable": 503,
}
"""Each code's HTTP status."""


class Close(IntEnum):
    """Why a WebSocket was closed. From 4400 on, connecting again would not help."""

    RESTARTING = 1012
    TRY_LATER = 1013
    BAD_REQUEST = 4400
    UNAUTHORIZED = 4401
    FORBIDDEN = 4403
    NOT_FOUND = 4404
    TAKEN_OVER = 4409

    @classmethod
    def after(cls, code: str) -> "Close":
        if code == "taken_over":
            return cls.TAKEN_OVER
        if code in ("moved", "unavailable"):
            return cls.RESTARTING
        status = STATUS[code]
        if status == 429 or status >= 500:
            return cls.TRY_LATER
        return cls(4000 + status) if status in (401, 403, 404) else cls.BAD_REQUEST


class QuatstreamError(Exception):
    """`code` is stable, `detail` names the cause and the fix, and `extra` holds any figures that go with them."""

    def __init__(self, detail: str, code: str = "internal_error", **extra: Any) -> None:
        super().__init__(detail)
        self.detail = detail
        self.code = code
        self.extra = extra

    def document(self) -> dict[str, Any]:
        return {"code": self.code, "detail": self.detail, **self.extra}


class InputError(QuatstreamError, ValueError):
    """A bad value."""

    def __init__(self, detail: str, code: str = "bad_value", **extra: Any) -> None:
        super().__init__(detail, code, **extra)


class DivergedError(QuatstreamError, ArithmeticError):
    """The weights ran away. `safe_step` is a step size that the same samples would bear."""

    def __init__(self, detail: str, safe_step: float | None = None) -> None:
        super().__init__(detail, "diverged", safe_step=safe_step)
        self.safe_step = safe_step


def from_document(document: Mapping[str, Any]) -> QuatstreamError:
    """The exception that a problem document or an error frame stands for."""
    code, detail = document["code"], document["detail"]
    if code == "diverged":
        return DivergedError(detail, document.get("safe_step"))
    extra = {k: v for k, v in document.items() if k not in ("code", "detail", "type", "title", "status")}
    kind = InputError if STATUS.get(code) in (400, 413, 422) else QuatstreamError
    return kind(detail, code, **extra)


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
