"""The stored format: JSON Lines, with a header and then a line for each message."""

import base64
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, BinaryIO, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hedgebid.testing.entries import Entry
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import BadMessage, Chunks, decode, encode, explain
from hedgebid_broker.protocol.payload import Payload, is_json

FORMAT = "hedgebid-recording"
VERSION = 1

_CARGO = ("payload", "result")
_LONGEST_HEADER = 4 << 10
# The largest message that a market can allow, with every character escaped.
_LONGEST_LINE = 256 << 20


class BadRecording(HedgebidError):
    """The file is no recording that this release can read."""


class Gap(NamedTuple):
    """The recorder lost the broker, or found it again. Messages between the two are missing."""

    at: float


# The state machine fails a result that claims to be JSON and is not.
_ANY_JSON = "null"


class StandIn(Payload):
    """A payload's type and size, with a digest of its content unless that was left out."""

    length: int
    digest: str = ""

    @property
    def size(self) -> int:
        return self.length

    def to_bytes(self) -> bytes:
        return b""


class _StoredLine(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    at: Annotated[float, Field(ge=0)]
    topic: str | None = None
    message: dict[str, Any] | None = None
    gap: bool = False


class _Omitted(BaseModel):
    model_config = ConfigDict(strict=True)

    type: Literal["text", "json", "bytes"]
    size: Annotated[int, Field(ge=0)]


@dataclass(frozen=True)
class Format:
    """Writes a recording's lines, with or without their payloads."""

    payloads: bool

    def header(self) -> str:
        started = datetime.now(UTC).isoformat(timespec="milliseconds")
        return _dump(format=FORMAT, version=VERSION, started=started, payloads=self.payloads)

    def line(self, item: Entry | Gap) -> str:
        at = round(item.at, 6)
        if isinstance(item, Gap):
            return _dump(at=at, gap=True)
        if item.message is None:
            raw = {"base64": base64.b64encode(item.data).decode()} if self.payloads else {}
            return _dump(at=at, topic=item.topic, unreadable={"size": len(item.data), **raw})
        # From the model, so that a field unknown to us cannot carry a payload into the file.
        body = json.loads(encode(item.message))
        for name in () if self.payloads else _CARGO:
            if cargo := getattr(item.message, name, None):
                body[name] = _outline(cargo)
        if not self.payloads and isinstance(item.message, Chunks):
            body["items"] = [_outline(chunk) for chunk in item.message.items]
        return _dump(at=at, topic=item.topic, message=body)


def read(file: BinaryIO, name: str) -> Iterator[tuple[int, Entry | Gap]]:
    """Each line's number and content, with stand-ins for payloads. Raises BadRecording."""
    _check_header(file.readline(_LONGEST_HEADER), name)
    for number, text in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), start=2):
        if not text.strip():
            continue
        try:
            yield number, _item(_StoredLine.model_validate_json(text))
        except (ValidationError, BadMessage) as error:
            if not text.endswith(b"\n") and len(text) < _LONGEST_LINE:
                get_logger("replay").warning("the last line is cut short", line=number)
                return
            cause = explain(error) if isinstance(error, ValidationError) else str(error)
            raise BadRecording(
                f"{name}, line {number}, cannot be read ({ascii(cause)[1:-1]}): mend or delete it"
            ) from None


def _check_header(text: bytes, name: str) -> None:
    try:
        header = json.loads(text)
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise BadRecording(
            f"{name} does not begin as a recording does: "
            "make one with `hedgebid watch --record FILE`"
        )
    if header.get("version") != VERSION:
        raise BadRecording(
            f"{name} is a recording of version {header.get('version')!a:.20}, and this hedgebid "
            f"reads version {VERSION}: upgrade it"
        )


def _item(line: _StoredLine) -> Entry | Gap:
    if line.gap:
        return Gap(line.at)
    if line.topic is None:
        raise BadMessage("malformed", "it has no topic")
    entry = Entry(line.at, line.topic, b"")
    if (body := line.message) is None:
        return entry
    stand_ins: dict[str, object] = {
        name: _stand_in(body[name]) for name in _CARGO if body.get(name) is not None
    }
    body |= {name: {"type": "text", "data": ""} for name in stand_ins}
    if body.get("kind") == "chunks" and isinstance(body.get("items"), list):
        stand_ins["items"], body["items"] = tuple(map(_stand_in, body["items"])), []
    entry.message = decode(json.dumps(body).encode()).model_copy(update=stand_ins)
    return entry


def _outline(cargo: Payload) -> dict[str, object]:
    return {"type": cargo.type, "size": cargo.size}


def _stand_in(cargo: object) -> StandIn:
    if isinstance(cargo, dict) and "data" in cargo:
        whole = Payload.model_validate(cargo)
        digest = hashlib.sha256(whole.data.encode()).hexdigest()[:16]
        data = _ANY_JSON if whole.type != "json" or is_json(whole.data) else ""
        return StandIn.model_construct(type=whole.type, data=data, length=whole.size, digest=digest)
    omitted = _Omitted.model_validate(cargo)
    return StandIn.model_construct(type=omitted.type, data=_ANY_JSON, length=omitted.size)


def _dump(**fields: object) -> str:
    # ASCII only, so that agents' text is harmless even when the file is printed.
    return json.dumps(fields, separators=(",", ":")).replace("\x7f", "\\u007f") + "\n"
