"""Structured logs that leave a host application's logging as it is."""

import logging
import sys
import traceback
from typing import Any, TextIO

import structlog

_LEVELS = ("debug", "info", "warning", "error")


class _Logger(structlog.stdlib.BoundLogger):
    """Drops a line below the level before any work is done on it, since tasks log on their way."""

    def debug(self, event: str | None = None, *args: Any, **fields: Any) -> None:
        if self._logger.isEnabledFor(logging.DEBUG):
            super().debug(event, *args, **fields)

    def info(self, event: str | None = None, *args: Any, **fields: Any) -> None:
        if self._logger.isEnabledFor(logging.INFO):
            super().info(event, *args, **fields)


def get_logger(name: str, **context: Any) -> structlog.stdlib.BoundLogger:
    """A logger that writes to the standard `hedgebid.<name>` logger, whose host sets the rules."""
    logger = logging.getLogger(f"hedgebid.{name}")
    logger.addFilter(_escape_traceback)
    return _Logger(
        logger,
        processors=[structlog.stdlib.filter_by_level, _to_record],
        context=context,
    )


def log_to_stderr(level: str = "info") -> None:
    """For hedgebid's own processes: readable on a terminal, JSON otherwise."""
    if level.lower() not in _LEVELS:
        raise ValueError(f"log level {level!r} is not one of {', '.join(_LEVELS)}")
    renderers: list[Any] = (
        [structlog.dev.ConsoleRenderer(exception_formatter=_write_traceback)]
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


def _traceback_of(exc_info: Any) -> str:
    """An error may quote a payload, whose escape codes must not reach a terminal."""
    text = "".join(traceback.format_exception(*exc_info)).rstrip("\n")
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _write_traceback(out: TextIO, exc_info: Any) -> None:
    out.write(f"\n{_traceback_of(exc_info)}")


def _escape_traceback(record: logging.LogRecord) -> bool:
    """For a host's own handlers, whose formatters print `exc_text` where it is set."""
    if record.exc_info:
        record.exc_text = _traceback_of(record.exc_info)
    return True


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
