"""Python values to and from payloads.

Shell commands know only bytes, so every type also reads bytes that spell one of its values.
"""

import contextlib
import functools
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError
from pydantic_core import PydanticSerializationError, from_json, to_json

from hedgebid_broker.protocol.messages import Message, encode, explain
from hedgebid_broker.protocol.payload import Payload, max_message_size

_SUPPORTED = "a pydantic model, a dataclass, a JSON value, str or bytes"


class Shape:
    """The type that a payload or result must have. Each method raises ValueError for a misfit."""

    def __init__(self, annotation: Any) -> None:
        self._annotation = annotation
        self._name = annotation.__name__ if isinstance(annotation, type) else str(annotation)
        self._adapter: TypeAdapter[Any] | None = None
        if annotation is not Any and annotation is not object:
            try:
                self._adapter = TypeAdapter(annotation)
            except PydanticUserError:
                raise TypeError(f"{self._name} cannot be sent: use {_SUPPORTED}") from None

    @property
    def takes_anything(self) -> bool:
        return self._adapter is None or self._annotation is bytes

    def read(self, payload: Payload) -> Any:
        try:
            return self._read(payload)
        except ValueError as error:
            raise self._misfit(error) from None

    def write(self, value: Any) -> Payload:
        if self._adapter is not None:
            try:
                value = self._adapter.validate_python(value)
            except ValidationError as error:
                raise self._misfit(error) from None
        return payload_of(value, self._adapter)

    def _read(self, payload: Payload) -> Any:
        adapter = self._adapter
        if self._annotation is bytes:
            return payload.to_bytes()
        if payload.type == "json":
            return adapter.validate_json(payload.data) if adapter else from_json(payload.data)
        content = payload.data if payload.type == "text" else payload.to_bytes()
        if adapter is None:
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


def shape_of(annotation: Any) -> Shape:
    try:
        hash(annotation)
    except TypeError:
        return Shape(annotation)
    return _cached_shape(annotation)


_cached_shape = functools.lru_cache(256, typed=True)(Shape)


def payload_of(value: Any, adapter: TypeAdapter[Any] | None = None) -> Payload:
    if isinstance(value, bytes | bytearray | memoryview):
        return Payload.of_bytes(bytes(value))
    try:
        if isinstance(value, str):
            return Payload(type="text", data=value.encode().decode())
        data = adapter.dump_json(value, by_alias=True) if adapter else to_json(value)
        if b"NaN" in data or b"Infinity" in data:
            from_json(data, allow_inf_nan=False)
    except UnicodeError:
        raise ValueError("is not valid Unicode: send it as bytes") from None
    except PydanticSerializationError as error:
        raise ValueError(
            f"cannot be sent ({error}): use {_SUPPORTED}, and for binary fields in a model set "
            "ser_json_bytes and val_json_bytes to 'base64'"
        ) from None
    except ValueError:
        raise ValueError("holds NaN or infinity, which JSON cannot: use None or a string") from None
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
