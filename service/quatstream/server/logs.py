"""Logs go to standard error, one JSON object a line, so that users' text can never forge a line."""

from typing import Any


def log_config(level: str) -> dict[str, Any]:
    formatter = {
        "()": "pythonjsonlogger.json.JsonFormatter",
        "fmt": "%(levelname)s %(name)s %(message)s",
        "rename_fields": {"levelname": "level", "name": "logger"},
        "timestamp": True,
    }
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": formatter},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        # Below WARNING uvicorn logs query strings and WebSocket headers, where a key could stand.
        "loggers": {"quatstream": {"level": level.upper()}, "uvicorn.error": {"level": "WARNING"}},
    }
