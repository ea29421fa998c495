"""The flags for a task's terms, which several commands share."""

import functools
import inspect
import json
import os
from collections.abc import Callable
from typing import Annotated, Any

import typer

from hedgebid.cli._exit import fail

_PANEL = "Terms (each one that is left out takes the skill's default)"
_NAMES = "Repeat the flag, or separate names with commas."


def _flag(kind: Any, words: str, *names: str, metavar: str | None = None) -> Any:
    option = typer.Option(*names, help=words, metavar=metavar, rich_help_panel=_PANEL)
    return Annotated[kind | None, option]


_FLAGS = {
    "value": _flag(float, "What a result by the deadline is worth to you."),
    "deadline": _flag(float, "When the result is due.", metavar="SECONDS"),
    "max_price": _flag(float, "The most one hire is paid. An auction needs it or a cost prior."),
    "budget": _flag(float, "The most all hires of a task are paid."),
    "delay_cost": _flag(float, "Value lost for each second of waiting."),
    "value_curve": _flag(
        str, "The share of the value by time, as 1:0.9,5:0.2 or in JSON.", metavar="POINTS"
    ),
    "haste": _flag(float, "At posted prices: what a typical run's wait costs, in backups."),
    "mechanism": _flag(str, "wgpa, posted, single or simultaneous."),
    "only": _flag(list[str], f"No other providers take part. {_NAMES}", metavar="NAME"),
    "exclude": _flag(list[str], f"These providers take no part. {_NAMES}", metavar="NAME"),
    "requires": _flag(list[str], "A tag that providers must have. Repeatable.", metavar="TAG=TEXT"),
    "description": _flag(str, "Public text for providers to bid on."),
    "task_class": _flag(
        str, "Durations are learned apart for each class.", "--class", "--task-class"
    ),
    "size": _flag(float, "What a standing bid's rate is multiplied by, if not the bytes."),
    "window": _flag(float, "The longest wait for bids.", metavar="SECONDS"),
    "max_silence": _flag(float, "The longest pause in a stream.", metavar="SECONDS"),
    "max_duration": _flag(float, "The longest time that a stream may take.", metavar="SECONDS"),
}


def with_terms(*without: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace a command's parameter `terms` by a flag for each term but those named.

    The command gets a dict of the terms that were given, as `Consumer` takes them.
    """
    flags = {name: flag for name, flag in _FLAGS.items() if name not in without}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in flags}
            try:
                terms = _parsed({name: value for name, value in given.items() if value is not None})
            except ValueError as error:
                fail(error)
            command(**arguments, terms=terms)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "terms"]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
            for name, flag in flags.items()
        ]
        run.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in own + added}
        return run

    return decorate


def trace_from_environment() -> dict[str, str]:
    """The term `trace`, from `TRACEPARENT` and `TRACESTATE`."""
    return {name: os.environ.get(name.upper(), "") for name in ("traceparent", "tracestate")}


def parse_tags(flag: str, texts: list[str]) -> dict[str, Any]:
    """Tags from `NAME=VALUE` or a JSON object. `true`, `false` and whole numbers are not text."""
    tags: dict[str, Any] = {}
    for text in texts:
        if text.lstrip().startswith("{"):
            tags |= _json(flag, text)
            continue
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise ValueError(f"{flag} {text!r} needs a value, as in region=eu or retention=false")
        if value.lower() in ("true", "false"):
            tags[name] = value.lower() == "true"
        elif value.removeprefix("-").isdecimal() and str(int(value)) == value:
            tags[name] = int(value)
        else:
            tags[name] = value
    return tags


def _parsed(terms: dict[str, Any]) -> dict[str, Any]:
    for name in ("only", "exclude"):
        if name in terms:
            names = (part.strip() for text in terms[name] for part in text.split(","))
            terms[name] = list(filter(None, names))
    if "requires" in terms:
        terms["requires"] = parse_tags("--requires", terms["requires"])
    if "value_curve" in terms:
        terms["value_curve"] = parse_curve(terms["value_curve"])
    return terms


def parse_curve(text: str) -> Any:
    """A value curve from `SECONDS:SHARE,...` or JSON. Raises ValueError."""
    if text.lstrip().startswith("["):
        return _json("--value-curve", text)
    points = []
    for number, point in enumerate(text.split(","), 1):
        try:
            seconds, share = map(float, point.split(":"))
        except ValueError:
            raise ValueError(
                f"--value-curve: point {number}, {point!r}, must be SECONDS:SHARE, as in 1:0.9"
            ) from None
        points.append((seconds, share))
    return points


def _json(flag: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{flag} is not valid JSON: {error}") from None
