"""Errors as RFC 9457 problem documents."""

from http import HTTPStatus
from typing import Any

import msgspec
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from quatstream.protocol.errors import STATUS, QuatstreamError, describe
from quatstream.server.context import Context

MEDIA_TYPE = "application/problem+json"
RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {
        "description": "Refused, and nothing has changed",
        "content": {
            MEDIA_TYPE: {
                "schema": {
                    "type": "object",
                    "required": ["status", "code", "detail"],
                    "properties": {
                        "type": {"type": "string"},
                        "title": {"type": "string"},
                        "status": {"type": "integer"},
                        "code": {"type": "string", "enum": list(STATUS)},
                        "detail": {"type": "string", "description": "the cause and the fix"},
                    },
                }
            }
        },
    }
    for status in ("4XX", "5XX")
}

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


def report(context: Context, error: QuatstreamError) -> dict[str, Any]:
    """Count a refusal, and give its fields. Text that came from the caller may hold lone surrogates."""
    context.refusals[error.code] += 1
    return error.document() | {"detail": error.detail.encode(errors="replace").decode()}


def problem(context: Context, error: QuatstreamError) -> Response:
    status = STATUS[error.code]
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status} | report(
        context, error
    )
    return Response(msgspec.json.encode(document), status, _HEADERS.get(status), MEDIA_TYPE)


def _translate(request: Request, error: Exception) -> QuatstreamError:
    if isinstance(error, QuatstreamError):
        return error
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        if first["type"] == "json_invalid":
            return QuatstreamError(
                f"the body is not JSON: {first['ctx']['error']} at byte {first['loc'][1]}", "bad_json"
            )
        return QuatstreamError(
            describe(error.errors()), "bad_config" if first["loc"][0] == "body" else "bad_value"
        )
    if not isinstance(error, HTTPException):
        return QuatstreamError("the server failed; its log has the cause")
    if error.status_code == 404:
        return QuatstreamError("there is no such route; /docs lists them", "not_found")
    if error.status_code == 405:
        return QuatstreamError(f"this route does not take {request.method}; see /docs", "method_not_allowed")
    return QuatstreamError(f"{error.detail}; send JSON in UTF-8", "bad_request")


def install(app: FastAPI, context: Context) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        response = problem(context, _translate(request, error))
        response.headers.update(getattr(error, "headers", None) or {})
        return response

    for kind in (QuatstreamError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, handle)
