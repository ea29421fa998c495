"""What a handler's definition says: its kind, its types and their JSON Schemas."""

import functools
import inspect
import json
import operator
import types
import typing
import warnings
from collections import abc
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from pydantic import TypeAdapter

from hedgebid_agents.provider.job import Job
from hedgebid_broker.protocol.schemas import read_schema

_ASYNC_ITERATORS = (abc.AsyncIterable, abc.AsyncIterator, abc.AsyncGenerator)
_ITERATORS = (abc.Iterable, abc.Iterator, abc.Generator, *_ASYNC_ITERATORS)


class Signature(NamedTuple):
    """`gives` is the type of the result, or of each chunk if the handler `yields`."""

    takes: Any
    gives: Any
    wants_job: bool
    is_async: bool
    yields: bool


def read_signature(handler: Callable[..., Any]) -> Signature:
    """Raises TypeError unless the handler takes a payload, and optionally a Job."""
    name = getattr(handler, "__name__", "the handler")
    bodies = (handler, type(handler).__call__)
    is_async = any(inspect.iscoroutinefunction(f) or inspect.isasyncgenfunction(f) for f in bodies)
    yields = any(
        inspect.isgeneratorfunction(f) or inspect.isasyncgenfunction(f)
        for f in (*bodies, inspect.unwrap(handler))
    )
    try:
        signature = inspect.signature(handler, eval_str=True)
    except NameError as error:
        raise TypeError(
            f"cannot read the annotations of {name} ({error}): define or import that type at "
            "the top level of its module"
        ) from None
    except ValueError:  # Some built-in functions have no signature.
        return Signature(Any, Any, False, is_async, yields)
    parameters = list(signature.parameters.values())
    wants_job = len(parameters) > 1 and _is_job(parameters[1])
    try:
        signature.bind(*[None] * (1 + wants_job))
    except TypeError:
        raise TypeError(
            f"{name} must take the payload, and optionally a Job: put several values in one "
            "model, tuple or dict"
        ) from None
    gives = _or_any(signature.return_annotation)
    container = typing.get_origin(gives) or gives
    if container in (typing.Union, types.UnionType):  # It may return a stream or a whole result.
        gives = functools.reduce(operator.or_, map(_chunk_or_whole, typing.get_args(gives)))
    yields = yields or container in _ASYNC_ITERATORS
    if gives is typing.NoReturn or inspect.isclass(handler):
        gives = Any
    elif yields:
        gives = next(iter(typing.get_args(gives)), Any) if container in _ITERATORS else Any
    return Signature(_or_any(parameters[0].annotation), gives, wants_job, is_async, yields)


def docstring_of(handler: Callable[..., Any]) -> str | None:
    """The docstring of a function or method. That of a class or built-in is not about the skill."""
    while isinstance(handler, functools.partial):
        handler = handler.func
    if not (inspect.isfunction(handler) or inspect.ismethod(handler)) or not handler.__doc__:
        return None
    return inspect.cleandoc(handler.__doc__)


def schema_of(annotation: Any, mode: Literal["validation", "serialization"]) -> str | None:
    """The type's JSON Schema as text, or None if it has none or the market would not take it."""
    if annotation is Any or annotation is object:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A default that JSON cannot hold is just left out.
            return schema_text(TypeAdapter(annotation).json_schema(mode=mode))
    except Exception:  # A type's own hook for its schema may raise anything.
        return None


def schema_text(schema: Mapping[str, Any] | str) -> str:
    """A schema as compact JSON text. Raises ValueError if the market would not take it."""
    if not isinstance(schema, str):
        try:
            schema = json.dumps(dict(schema), allow_nan=False, separators=(",", ":"))
        except (TypeError, ValueError, RecursionError) as error:
            raise ValueError(f"is not JSON ({error})") from None
    read_schema(schema)
    return schema


def _chunk_or_whole(annotation: Any) -> Any:
    if (typing.get_origin(annotation) or annotation) in _ASYNC_ITERATORS:
        return next(iter(typing.get_args(annotation)), Any)
    return annotation


def _is_job(parameter: inspect.Parameter) -> bool:
    if parameter.kind not in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
        return False
    if parameter.annotation in (parameter.empty, Any):
        return parameter.default is parameter.empty
    return parameter.annotation in (Job, Job | None)


def _or_any(annotation: Any) -> Any:
    return Any if annotation is inspect.Signature.empty else annotation
