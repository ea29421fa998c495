"""Where a value that was read back differs from the one that was sent."""

import dataclasses
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel

Path: TypeAlias = tuple[Any, ...]


class Difference(NamedTuple):
    """The innermost part that differs."""

    path: Path
    sent: Any
    arrived: Any
    lost: bool = False
    """Whether the part has no place at all in what arrived."""


def find_difference(sent: Any, arrived: Any, read_again: Callable[[], Any]) -> Difference | None:
    """The first difference, or None.

    A part that differs even between two readings of the same JSON is made anew each time, such as
    a private lock or time stamp, and so is no part of the value.
    """
    first = next(_differences(sent, arrived, ()), None)
    if first is None or not _is_private(first.path):
        return first
    made_anew = {each.path for each in _differences(arrived, read_again(), ())}
    return next(
        (
            each
            for each in _differences(sent, arrived, ())
            if not (each.path in made_anew and _is_private(each.path))
        ),
        None,
    )


def _is_private(path: Path) -> bool:
    return any(isinstance(step, str) and step.startswith("_") for step in path)


def _differences(sent: Any, arrived: Any, path: Path) -> Iterator[Difference]:
    equal = _equal(sent, arrived)
    if equal:
        return
    ours, theirs = _parts(sent), _parts(arrived)
    if ours is None or theirs is None or not _alike(sent, arrived):
        if equal is not None or type(sent) is not type(arrived):
            yield Difference(path, sent, arrived)
        return
    for key, part in ours.items():
        if key in theirs:
            yield from _differences(part, theirs[key], (*path, key))
        else:
            yield Difference((*path, key), part, None, lost=True)
    if len(theirs) > len(ours) or not (isinstance(sent, Mapping) or _same_class(sent, arrived)):
        yield Difference(path, sent, arrived)


def _equal(sent: Any, arrived: Any) -> bool | None:
    """None for objects that cannot be compared."""
    if isinstance(sent, float) and isinstance(arrived, float) and math.isnan(sent):
        return math.isnan(arrived)
    try:
        if sent == arrived:
            return True
    except Exception:
        return None
    # An enum compares by identity on purpose, but other such objects just lack a comparison.
    compare: object = type(sent).__eq__
    return None if compare is object.__eq__ and not isinstance(sent, Enum) else False


def _parts(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, BaseModel):
        fields = {name: getattr(value, name, None) for name in type(value).model_fields}
        return fields | (value.model_extra or {}) | (value.__pydantic_private__ or {})
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return value
    if isinstance(value, list | tuple | deque):
        return dict(enumerate(value))
    return None


def _alike(sent: Any, arrived: Any) -> bool:
    return isinstance(sent, type(arrived)) or _same_class(sent, arrived)


def _same_class(sent: Any, arrived: Any) -> bool:
    return _class_of(sent) is _class_of(arrived)


def _class_of(value: Any) -> Any:
    """`Box` for a `Box[int]`, as pydantic compares them."""
    return getattr(value, "__pydantic_generic_metadata__", {}).get("origin") or type(value)
