"""Market files: one market as JSON, or one on each line."""

import difflib
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from hedgebid_marketplace.auction import Bidder, Market
from hedgebid_marketplace.auction.market import MAX_PROVIDERS, BidderError
from hedgebid_marketplace.text_files import TextFileError, json_advice, read_text

MAX_BYTES = 64 * 2**20
MAX_NESTING = 32

_BLANK = re.compile(r"\s*")
_SEPARATORS = re.compile(r"[\s,:]*")
_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))

_FIELDS_AT = {1: tuple(Market.model_fields), 3: tuple(Bidder.model_fields)}

Steps = list[str | int]


class MarketFileError(ValueError):
    """A market file is wrong. The message names the line, the provider and the field."""


class MarketEntry(NamedTuple):
    """A market, and the line of its file that it starts on."""

    line: int
    market: Market


def read_markets(path: Path | str, *, need_priors: bool = True) -> list[MarketEntry]:
    """Every market in a file, or in standard input for ``-``, with the line it starts on.

    Raises MarketFileError. Only posted prices can do without `need_priors`.
    """
    try:
        text = read_text(path, max_bytes=MAX_BYTES)
    except TextFileError as error:
        raise MarketFileError(str(error)) from None
    name = "standard input" if str(path) == "-" else str(path)
    if _nesting(text) > MAX_NESTING:
        raise MarketFileError(f"{name} nests deeper than the limit of {MAX_NESTING} levels.")
    entries, line, counted = [], 1, 0
    for start, document in _documents(text, name):
        line, counted = line + text.count("\n", counted, start), start
        try:
            entries.append(MarketEntry(line, _validate(document, need_priors)))
        except _FieldFault as fault:
            at = line + text.count("\n", start, _offset(text, start, fault.steps))
            raise MarketFileError(f"{name}, line {at}: {fault}") from None
    if not entries:
        raise MarketFileError(f"{name} is empty. 'hedgebid solve --help' shows a market.")
    return entries


def _nesting(text: str) -> int:
    brackets = _STRING.sub("", text).encode().translate(None, _NOT_BRACKETS)
    codes = np.frombuffer(brackets, np.uint8)
    moves = np.where((codes == ord("[")) | (codes == ord("{")), np.int8(1), np.int8(-1))
    return int(moves.cumsum(dtype=np.int32).max(initial=0))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        fields[key] = _Repeated if key in fields else value
    return fields


class _Repeated:
    """Replaces a field that is given twice, so that validation fails at that very field."""


def _integer(digits: str) -> float:
    return int(digits) if len(digits) < 100 else float(digits)


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_int=_integer)


def _skip(pattern: re.Pattern[str], text: str, offset: int) -> int:
    match = pattern.match(text, offset)
    return match.end() if match else offset


def _documents(text: str, name: str) -> Iterator[tuple[int, object]]:
    end = 0
    while (start := _skip(_BLANK, text, end)) < len(text):
        try:
            document, end = _DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            found = text[error.pos : error.pos + 20].partition("\n")[0]
            raise MarketFileError(
                f"{name}, line {error.lineno}, column {error.colno}: this is not valid JSON "
                f"({error.msg.removesuffix(' at')}; found {repr(found) if found else 'the end'}). "
                f"{json_advice(error)}".rstrip()
            ) from None
        yield start, document


def _offset(text: str, offset: int, steps: Steps) -> int:
    """Where the value at `steps` starts, within the valid JSON that starts at `offset`."""
    for step in steps:
        is_object, cursor, position = text[offset] == "{", offset + 1, 0
        while text[cursor := _skip(_SEPARATORS, text, cursor)] not in "]}":
            key: object = position
            if is_object:
                key, cursor = _DECODER.raw_decode(text, cursor)
                cursor = _skip(_SEPARATORS, text, cursor)
            if key == step:
                offset = cursor
                break
            cursor, position = _DECODER.raw_decode(text, cursor)[1], position + 1
        else:
            break
    return offset


class _FieldFault(Exception):
    def __init__(self, document: Any, steps: Steps, reason: str) -> None:
        self.steps, subject = steps, []
        if len(steps) > 1 and steps[0] == "providers" and isinstance(steps[1], int):
            provider = document["providers"][steps[1]]
            named = isinstance(provider, dict) and isinstance(provider.get("id"), str)
            label = _brief(provider["id"]) if named else f"number {steps[1] + 1}"
            subject, steps = [f"provider {label}"], steps[2:]
        if steps:
            field = "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in steps)
            subject.append(f"field {_brief(field[1:])}")
        super().__init__(f"{', '.join(subject)}: {reason}." if subject else f"{reason}.")


def _validate(document: object, need_priors: bool) -> Market:
    if not isinstance(document, dict):
        raise _FieldFault(
            document, [], "expected a market, which is an object. Put one on each line"
        )
    providers = document.get("providers")
    if isinstance(providers, list) and len(providers) > MAX_PROVIDERS:
        reason = f"there are {len(providers):,}, and the limit is {MAX_PROVIDERS:,}"
        raise _FieldFault(document, ["providers"], reason)
    try:
        market = Market.model_validate(document)
    except ValidationError as error:
        raise _explain(document, error.errors(include_url=False)) from None
    for position, bidder in enumerate(market.providers):
        if need_priors and bidder.cost_prior is None and not bidder.running:
            reason = "it is missing, and only the mechanism 'posted' can do without"
            raise _FieldFault(document, ["providers", position, "cost_prior"], reason)
    return market


def _explain(document: object, errors: Sequence[ErrorDetails]) -> _FieldFault:
    # A misspelt field shows as both unknown and missing. The unknown one has the line.
    error = errors[0]
    siblings = [each for each in errors if each["loc"][:-1] == error["loc"][:-1]]
    error = next((each for each in siblings if each["type"] == "extra_forbidden"), error)
    steps, context = _steps(document, error), error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, BidderError):
        return _FieldFault(document, ["providers", cause.position, cause.field], cause.reason)
    match error["type"]:
        case _ if error["input"] is _Repeated:
            reason = "it is given twice"
        case "missing" | "too_long" | "tuple_type" if steps[:1] == ["value_curve"] and steps[1:]:
            steps, point = steps[:1], int(steps[1]) + 1
            reason = f"point {point}, {_brief(error['input'])}, must be a pair [time, share]"
        case "missing":
            reason = "it is missing"
        case "extra_forbidden":
            missing = [str(each["loc"][-1]) for each in siblings if each["type"] == "missing"]
            name, reason = str(steps[-1]).lower(), "there is no such field"
            if close := difflib.get_close_matches(name, missing, 1, 0.4):
                reason += f"; {close[0]!r} is missing"
            elif close := difflib.get_close_matches(name, _FIELDS_AT.get(len(steps), ()), 1):
                reason += f"; the nearest is {close[0]!r}"
        case "union_tag_not_found":
            steps, reason = [*steps, "kind"], "it is missing"
        case "union_tag_invalid":
            steps.append("kind")
            reason = f"{_brief(context['tag'])} is not one of {context['expected_tags']}"
        case "value_error":
            reason = str(cause)
        case "model_type" | "model_attributes_type":
            reason = f"expected an object, not {_brief(error['input'])}"
        case "tuple_type" | "is_instance_of" | "sequence_str":
            reason = f"expected a list, not {_brief(error['input'])}"
        case "greater_than_equal":
            reason = f"it must be at least {context['ge']:g}, not {_brief(error['input'])}"
        case "less_than_equal":
            reason = f"it must be at most {context['le']:g}, not {_brief(error['input'])}"
        case "float_type" | "int_type" if _is_quoted_number(error["input"]):
            reason = f"it should be a valid number, not {_brief(error['input'])}: remove the quotes"
        case _:
            reason = f"{error['msg'].replace('Input', 'it', 1)}, not {_brief(error['input'])}"
    return _FieldFault(document, steps, reason)


def _is_quoted_number(value: object) -> bool:
    return isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d+)?", value) is not None


def _steps(node: Any, error: ErrorDetails) -> Steps:
    """The error's place in the document, without the names that pydantic gives to unions."""
    steps: Steps = []
    for step in error["loc"]:
        places = node if isinstance(node, dict) else range(len(node)) if type(node) is list else ()
        if step in places:
            steps.append(step)
            node = node[step]
    return [*steps, error["loc"][-1]] if error["type"] == "missing" else steps


def _brief(value: object) -> str:
    text = repr(value) if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."
