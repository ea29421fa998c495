import datetime
from dataclasses import dataclass
from typing import Any, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field

from hedgebid_agents.values import codec_for, encode_within, payload_of
from hedgebid_broker.protocol.messages import Result, decode, encode


class Scan(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
    image: bytes
    taken: datetime.date = Field(alias="takenOn")


@dataclass
class Point:
    x: int


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)


def sent(payload):
    return decode(encode(Result(task="a:b", result=payload))).result


@given(JSON | st.binary())
def test_untyped_values_arrive_as_they_left(value):
    arrived = codec_for(Any).read(sent(payload_of(value)))
    assert (arrived, type(arrived)) == (value, type(value))


@pytest.mark.parametrize(
    "value", [Scan(image=b"\xff\x00", takenOn="2020-01-02"), Point(1), 2**200, ["NaN"]]
)
def test_typed_values_survive_the_wire_and_a_shell_command(value):
    codec = codec_for(type(value))
    assert codec.read(sent(codec.write(value))) == value
    through_cat = payload_of(codec_for(bytes).read(payload_of(value)) + b"\n")
    assert codec.read(through_cat) == value


@pytest.mark.parametrize(
    ("annotation", "given", "expected"),
    [
        (str, "é\n".encode(), "é\n"),
        (str, b'"quoted"', '"quoted"'),
        (bytes, "é", "é".encode()),
        (bytes, {"a": 1}, b'{"a":1}'),
        (int, b"42\n", 42),
        (str | int, "3", "3"),
        (str | None, b"3", "3"),
        (Literal["yes"], b"yes", "yes"),
        (list[Point], '[{"x": 1}]', [Point(1)]),
    ],
)
def test_conversions_between_agents_and_shells(annotation, given, expected):
    assert codec_for(annotation).read(payload_of(given)) == expected


@pytest.mark.parametrize(
    ("annotation", "given"), [(str, b"\xff"), (str, {"a": 1}), (int, "1.5"), (Point, b"[" * 9999)]
)
def test_misfits_are_value_errors(annotation, given):
    with pytest.raises(ValueError, match="does not fit"):
        codec_for(annotation).read(payload_of(given))


def test_text_that_swells_past_the_brokers_limit_is_not_published():
    payload = payload_of("\0" * 100_000)
    with pytest.raises(ValueError, match="send it as bytes"):
        encode_within(Result(task="a:b", result=payload), payload, 100_000)
