"""Structured logs that leave a host application's logging as it is."""

import logging
import sys
from typing import Any

import structlog

_LEVELS = ("debug", "info", "warning", "error")


def get_logger(name: str, **context: Any) -> structlog.stdlib.BoundLogger:
    """A logger that writes to the standard `hedgebid.<name>` logger, whose host sets the rules."""
    return structlog.stdlib.BoundLogger(
        logging.getLogger(f"hedgebid.{name}"),
        processors=[structlog.stdlib.filter_by_level, _to_record],
        context=context,
    )


def log_to_stderr(level: str = "info") -> None:
    """For hedgebid's own processes: readable on a terminal, JSON otherwise."""
    if level.lower() not in _LEVELS:
        raise ValueError(f"log level {level!r} is not one of {', '.join(_LEVELS)}")
    renderers: list[Any] = (
        [structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)]
        if sys.stderr.isatty()
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[
                _from_record,
                structlog.stdlib.add_log_level,
                structlog.processors.TimeStamper(fmt="iso"),
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                *renderers,
            ]
        )
    )
    logger = logging.getLogger("hedgebid")
    logger.handlers = [handler]
    logger.setLevel(level.upper())
    logger.propagate = False


def _to_record(_logger: Any, _method: str, event: Any) -> Any:
    exc_info = event.pop("exc_info", None)
    fields = " ".join(f"{key}={value!r}" for key, value in event.items() if key != "event")
    line = f"{event['event']} {fields}".rstrip()
    return ("%s", line), {"exc_info": exc_info, "extra": {"hedgebid": event}}


def _from_record(_logger: Any, _method: str, event: Any) -> Any:
    fields = getattr(event["_record"], "hedgebid", {})
    # Agents' text must not reach a terminal as escape codes.
    return event | {
        key: repr(value) if isinstance(value, str) and not value.isprintable() else value
        for key, value in fields.items()
    }
