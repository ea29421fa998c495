"""Python values to and from payloads.

A value arrives equal, or its sender gets an error that names the field. To keep that promise, all
but plain JSON is read back before it is sent. Where no type is declared, a value travels in JSON's
form (a tuple as a list, a date as text), and must come back under its own type.

Shell commands know only bytes, so every type also reads bytes that spell one of its values.
"""

import contextlib
import dataclasses
import functools
import json
import math
import typing
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, PydanticUserError, TypeAdapter, ValidationError
from pydantic_core import PydanticSerializationError, from_json, to_json

from hedgebid_agents.differences import Difference, Path, find_difference
from hedgebid_broker.protocol.messages import Message, encode, explain
from hedgebid_broker.protocol.payload import Payload, max_message_size

_SUPPORTED = "a pydantic model, a dataclass, a JSON value, str or bytes"
_NOT_UNICODE = "is not valid Unicode: send it as bytes"
_NOT_FINITE = "holds NaN or infinity, which JSON cannot: use None or a string"
_COLLECTIONS = (list, tuple, set, frozenset, deque)
_PLAIN_JSON = json.JSONEncoder(allow_nan=False)
# The usual form first. The others suit aliases for output only, and computed or `Json` fields.
_FORMS: tuple[dict[str, Any], ...] = (
    {"by_alias": True},
    {"by_alias": True, "round_trip": True},
    {"by_alias": False, "round_trip": True},
)


class Unsendable(ValueError):
    """A value, or the part of it at `path`, would not arrive as it left."""

    def __init__(self, path: Path, fault: str) -> None:
        where = ".".join(map(str, path)).encode(errors="replace").decode()
        super().__init__(f"has a field, {where:.200}, that {fault}" if path else fault)
        self.path, self.fault = path, fault


class Codec:
    """The type that a payload, result or chunk must have. Each method raises ValueError.

    Making one raises TypeError for a type that pydantic cannot express.
    """

    def __init__(self, annotation: Any) -> None:
        self._annotation = annotation
        self._name = annotation.__name__ if isinstance(annotation, type) else str(annotation)
        self._adapter: TypeAdapter[Any] | None = None
        self._is_open = _is_open(annotation)
        if annotation is not Any and annotation is not object:
            try:
                self._adapter = TypeAdapter(annotation)
            except PydanticUserError:
                raise TypeError(f"{self._name} cannot be sent: use {_SUPPORTED}") from None

    @property
    def takes_anything(self) -> bool:
        """Whether every payload fits."""
        return self._adapter is None or self._annotation is bytes

    def read(self, payload: Payload) -> Any:
        """The value in a payload."""
        try:
            return self._read(payload)
        except ValueError as error:
            raise self._misfit(error) from None

    def write(self, value: Any) -> Payload:
        """A payload from which `read` gets an equal value."""
        if self._adapter is None or (type(value) is self._annotation and type(value) is str):
            return payload_of(value)
        try:
            value = self._adapter.validate_python(value)
        except ValidationError as error:
            raise self._misfit(error) from None
        if self._is_open or self._annotation in (str, bytes):
            return payload_of(value)
        if isinstance(value, str | bytes | bytearray | memoryview):
            payload = payload_of(value)
            with contextlib.suppress(ValueError):  # The type may decode or change what it reads.
                if self._read(payload) == value:
                    return payload
        return Payload(type="json", data=self.to_json(value).decode())

    def to_json(self, value: Any) -> bytes:
        """The first form of the value that reads back equal. Raises Unsendable."""
        faults = []
        for form in _FORMS:
            try:
                return self._checked(value, form)
            except Unsendable as fault:
                faults.append(fault)
        raise faults[0]

    def _checked(self, value: Any, form: dict[str, Any]) -> bytes:
        adapter = self._adapter
        assert adapter is not None
        try:
            data = adapter.dump_json(value, warnings=False, **form)
        except ValueError as error:
            raise _first_bad_leaf(value) or Unsendable((), _cannot_be_sent(error)) from None
        if b"NaN" in data or b"Infinity" in data:
            try:
                from_json(data, allow_inf_nan=False)
            except ValueError:
                raise _first_bad_leaf(value) or Unsendable((), _NOT_FINITE) from None
        try:
            arrived = adapter.validate_json(data)
        except ValidationError as error:
            fault = f"could not be read back from its JSON ({explain(error)})"
            raise _first_bad_leaf(value) or Unsendable((), fault) from None
        except Exception as error:  # from a validator of the user's
            fault = f"could not be read back from its JSON ({type(error).__name__})"
            raise Unsendable((), fault) from error
        difference = find_difference(value, arrived, lambda: adapter.validate_json(data))
        if difference is not None:
            raise Unsendable(difference.path, _changes(difference))
        return data

    def _read(self, payload: Payload) -> Any:
        adapter = self._adapter
        if self._annotation is bytes:
            return payload.to_bytes()
        if payload.type == "json":
            return adapter.validate_json(payload.data) if adapter else from_json(payload.data)
        content = payload.data if payload.type == "text" else payload.to_bytes()
        if adapter is None or type(content) is self._annotation:
            return content
        with contextlib.suppress(ValidationError):
            return adapter.validate_python(content, strict=True)
        text = content if isinstance(content, str) else content.decode()
        if self._annotation is str:
            return text
        try:
            return adapter.validate_json(text)
        except ValidationError:
            with contextlib.suppress(ValidationError):
                return adapter.validate_python(text)
            raise

    def _misfit(self, error: ValueError) -> ValueError:
        cause = explain(error) if isinstance(error, ValidationError) else str(error)
        return ValueError(f"does not fit {self._name}: {cause}")


def codec_for(annotation: Any) -> Codec:
    """The codec of a type, made once. Raises TypeError for a type that cannot be sent."""
    try:
        hash(annotation)
    except TypeError:
        return Codec(annotation)
    return _cached_codec(annotation)


_cached_codec = functools.lru_cache(256, typed=True)(Codec)


def payload_of(value: Any) -> Payload:
    """A value whose type is not declared. Raises ValueError, naming the field at fault."""
    if isinstance(value, str):
        try:
            return Payload(type="text", data=value.encode().decode())
        except UnicodeError:
            raise ValueError(_NOT_UNICODE) from None
    if isinstance(value, bytes | bytearray | memoryview):
        return Payload.of_bytes(bytes(value))
    if isinstance(value, BaseModel):
        return Payload(type="json", data=codec_for(type(value)).to_json(value).decode())
    with contextlib.suppress(Exception):
        # Most values are plain JSON, which this shows without a walk in Python. The standard
        # encoder, unlike pydantic's, does not use up a generator that it meets.
        text = _PLAIN_JSON.encode(value)
        if from_json(text) == value:
            return Payload(type="json", data=to_json(value).decode())
    try:
        data = to_json(_plain(value, ()))
        from_json(data)
    except Unsendable:
        raise
    except (RecursionError, ValueError):
        raise ValueError("is nested too deeply for JSON, or holds itself") from None
    return Payload(type="json", data=data.decode())


def encode_within(message: Message, payload: Payload, limit: int) -> bytes:
    """Checked before publishing, since a broker hangs up on a message that is too long."""
    if payload.size > limit:
        raise ValueError(
            f"is {payload.size:,} bytes, over the market's limit of {limit:,}: send a reference "
            "to the data, or ask the operator to raise max_payload"
        )
    data = encode(message)
    if len(data) > max_message_size(limit):
        raise ValueError("has too many control characters to travel as text: send it as bytes")
    return data


def _is_open(annotation: Any) -> bool:
    """Whether a type leaves some part undeclared, as `dict` and `list[Any]` do."""
    if annotation is Any or annotation is object:
        return True
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _is_open(parts[0])
    if parts:
        return origin is not typing.Literal and any(map(_is_open, parts))
    return (origin or annotation) in (dict, Mapping, *_COLLECTIONS)


def _plain(value: Any, path: Path) -> Any:
    """The value in JSON's types. Each part that is not one must come back under its own type."""
    if value is None or type(value) in (bool, int):
        return value
    if isinstance(value, str | float | bytes):
        if fault := _leaf_fault(value):
            raise Unsendable(path, fault)
        return value
    if isinstance(value, Mapping):
        plain = {_key(key, path): _plain(part, (*path, key)) for key, part in value.items()}
        if len(plain) < len(value):
            raise Unsendable(path, "has two keys that JSON spells alike: use only text as keys")
        return plain
    if isinstance(value, (*_COLLECTIONS, Iterator)):
        return [_plain(part, (*path, index)) for index, part in enumerate(value)]
    try:
        if type(value) is not object:
            return from_json(codec_for(type(value)).to_json(value))
    except Unsendable as fault:
        raise Unsendable((*path, *fault.path), fault.fault) from None
    except (TypeError, NameError, PydanticUserError):
        pass  # Pydantic has no schema for this type, but may know how to write it.
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _plain({f.name: getattr(value, f.name) for f in dataclasses.fields(value)}, path)
    try:
        return from_json(to_json(value))
    except PydanticSerializationError as error:
        raise Unsendable(path, _cannot_be_sent(error)) from None


def _key(key: Any, path: Path) -> str:
    if type(key) is str and not _leaf_fault(key):
        return key
    try:
        _plain(key, ())
        [spelled] = from_json(to_json({key: None}))
    except (TypeError, ValueError):
        raise Unsendable(path, "has a key that JSON cannot hold: use only text as keys") from None
    if key is None or isinstance(key, tuple):
        raise Unsendable((*path, key), "has a key that would arrive as text: use only text as keys")
    return str(spelled)


def _leaf_fault(value: object) -> str | None:
    try:
        if isinstance(value, float) and not math.isfinite(value):
            return _NOT_FINITE
        if isinstance(value, str):
            value.encode()
        elif isinstance(value, bytes):
            value.decode()
    except UnicodeEncodeError:
        return _NOT_UNICODE
    except UnicodeDecodeError:
        return (
            "cannot be sent, since JSON holds only text: for binary fields use a model, and set "
            "its ser_json_bytes and val_json_bytes to 'base64'"
        )
    return None


def _first_bad_leaf(value: Any, path: Path = ()) -> Unsendable | None:
    """Pydantic's errors in writing name no field, so look for one that JSON cannot hold."""
    parts: Any
    if len(path) > 50:
        return Unsendable(path[:3], "is nested too deeply for JSON, or holds itself")
    if isinstance(value, BaseModel):
        binary = value.model_config.get("ser_json_bytes", "utf8") != "utf8"
        parts = [(name, part) for name, part in value if not (binary and isinstance(part, bytes))]
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    elif isinstance(value, Mapping):
        parts = value.items()
    elif isinstance(value, _COLLECTIONS):
        parts = enumerate(value)
    elif fault := _leaf_fault(value):
        return Unsendable(path, fault)
    else:
        try:
            to_json(value)
        except ValueError as error:
            return Unsendable(path, _cannot_be_sent(error))
        return None
    return next(filter(None, (_first_bad_leaf(part, (*path, key)) for key, part in parts)), None)


def _cannot_be_sent(error: ValueError) -> str:
    return f"cannot be sent ({error}): use {_SUPPORTED}"


def _changes(difference: Difference) -> str:
    """Names types and never values, which may be secret."""
    sent, arrived = type(difference.sent).__name__, type(difference.arrived).__name__
    if isinstance(difference.sent, float) and not math.isfinite(difference.sent):
        return _NOT_FINITE
    if hasattr(difference.sent, "get_secret_value"):
        return "would arrive as asterisks: use a plain type, or a serializer that reveals it"
    if difference.lost:
        return "would be lost on the way: declare it as a field of the type that is sent"
    if sent != arrived:
        return (
            f"would leave as {sent} and arrive as {arrived}: declare its exact type, and check "
            "its alias and that it is not excluded"
        )
    return (
        "would arrive with another value: check its alias, its serializers and validators, and "
        "that it is not excluded"
    )
