"""A value arrives equal, or its sender gets an error that names the field."""

import datetime
import decimal
import enum
import math
import pathlib
import threading
import uuid
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, TypeVar

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import (
    AfterValidator,
    Base64Str,
    BaseModel,
    ConfigDict,
    Field,
    Json,
    PlainSerializer,
    PrivateAttr,
    SecretBytes,
    SecretStr,
    computed_field,
    create_model,
)

from hedgebid_agents.link import as_text
from hedgebid_agents.user_code import describe
from hedgebid_agents.values import codec_for, payload_of


class Colour(enum.Enum):
    RED = 1
    BLUE = "blue"


class Animal(BaseModel):
    name: str = "rex"


class Dog(Animal):
    tricks: int = 3


@dataclass(frozen=True)
class Point:
    x: float


TEXT = st.text(st.characters(), max_size=4)
# Each is a type, its values, and whether every one of them must get through.
LEAVES = [
    (int, st.integers(), True),
    (bool, st.booleans(), True),
    (str, st.text(max_size=4), True),
    (float, st.floats(allow_nan=False, allow_infinity=False), True),
    (decimal.Decimal, st.decimals(allow_nan=False, allow_infinity=False), True),
    (datetime.datetime, st.datetimes(timezones=st.none() | st.just(datetime.UTC)), True),
    (datetime.date, st.dates(), True),
    (uuid.UUID, st.uuids(), True),
    (pathlib.Path, st.just(pathlib.Path("a/b")), True),
    (Colour, st.sampled_from(Colour), True),
    (Literal["a", 1], st.sampled_from(["a", 1]), True),
    (frozenset[int], st.frozensets(st.integers(), max_size=2), True),
    (Point, st.builds(Point, st.floats()), False),
    (float, st.sampled_from([math.nan, math.inf, -math.inf]), False),
    (str, st.just("\udc80"), False),
    (bytes, st.binary(max_size=3), False),
    (datetime.timedelta, st.timedeltas(), False),
    (SecretStr, TEXT.map(SecretStr), False),
    (SecretBytes, st.just(SecretBytes(b"key")), False),
    (str | datetime.date, TEXT | st.dates(), False),
    (list[int] | tuple[int, ...], st.just((1,)), False),
    (Animal, st.builds(Animal) | st.builds(Dog), False),
    (Any, st.sampled_from([1, (1, 2), {1: 2}, {3}, b"x", datetime.date.min, Animal()]), False),
    (Annotated[int, AfterValidator(lambda n: n + 1)], st.integers(), False),
    (Annotated[float, PlainSerializer(round)], st.floats(0, 9), False),
]


def containers(inner):
    def wrap(choice):
        (kind, values, sure), how = choice
        few = st.lists(values, max_size=2)
        return {
            "list": (list[kind], few, sure),
            "tuple": (tuple[kind, ...], few.map(tuple), sure),
            "optional": (kind | None, values | st.none(), sure),
            "by number": (
                dict[int, kind],
                st.dictionaries(st.integers(), values, max_size=2),
                sure,
            ),
        }[how]

    return st.tuples(inner, st.sampled_from(["list", "tuple", "optional", "by number"])).map(wrap)


TYPES = st.recursive(st.sampled_from(LEAVES), containers, max_leaves=3)
FIELDS = [
    ({}, "cargo", True),
    ({"alias": "cargoAlias"}, "cargoAlias", True),
    ({"serialization_alias": "cargoOut"}, "cargo", True),
    ({"validation_alias": "cargoIn"}, "cargoIn", False),
    ({"exclude": True}, "cargo", False),
]


@settings(max_examples=400)
@given(TYPES, st.sampled_from(FIELDS), st.sampled_from(["payload", "listed", "result"]), st.data())
def test_a_model_arrives_equal_or_its_field_is_named(typed, field, how, data):
    (kind, values, sure), (options, keyword, plain) = typed, field
    model = create_model("Crate", cargo=(kind, Field(None, **options)), weight=(int, 1))
    sent = model(**{keyword: data.draw(values)})
    if how == "listed":
        sent, model = [sent], list[model]
    try:
        payload = codec_for(model).write(sent) if how == "result" else payload_of(sent)
    except ValueError as error:
        assert "cargo" in str(error)
        assert not (sure and plain)
    else:
        assert codec_for(model).read(payload) == sent


@given(TYPES, st.data())
def test_a_declared_result_or_chunk_arrives_equal_or_is_refused(typed, data):
    kind, values, sure = typed
    if "Any" in str(kind) or "AfterValidator" in str(kind):
        return
    sent = data.draw(values)
    try:
        payload = codec_for(kind).write(sent)
    except ValueError:
        assert not sure
    else:
        assert codec_for(kind).read(payload) == sent


class Login(BaseModel):
    word: SecretStr


class Cached(BaseModel):
    _hits: int = PrivateAttr(0)


def used(cached):
    cached._hits = 5
    return cached


def circular():
    loop = []
    loop.append(loop)
    return loop


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ({"a": [1, math.nan]}, "a.1, that holds NaN"),
        ({"logins": [Login(word="plum")]}, "logins.0.word, that would arrive as asterisks"),
        ({"key": SecretStr("plum")}, "key, that would arrive as asterisks"),
        ({"image": b"\xff"}, "image, that cannot be sent.*base64"),
        ({"name": "\udc80"}, "name, that is not valid Unicode"),
        ({"lock": threading.Lock()}, "lock, that cannot be sent"),
        ({1: "a", "1": "b"}, "two keys"),
        ({(1, 2): "a"}, "key"),
        (Point(math.inf), "x, that holds NaN or infinity"),
        (used(Cached()), "_hits"),
        (circular(), "holds itself"),
    ],
)
def test_the_error_names_the_field_and_no_value(value, cause):
    with pytest.raises(ValueError, match=cause) as raised:
        payload_of(value)
    assert "plum" not in str(raised.value)


def test_a_subclass_is_not_cut_down_to_the_declared_result():
    with pytest.raises(ValueError, match="tricks, that would be lost"):
        codec_for(Animal).write(Dog())


T = TypeVar("T")


class Box(BaseModel, Generic[T]):
    item: T


class Odd(BaseModel):
    model_config = ConfigDict(extra="forbid", ser_json_inf_nan="strings")
    raw: Json[list[int]]
    ratio: float
    _lock = PrivateAttr(default_factory=threading.Lock)
    _id = PrivateAttr(default_factory=uuid.uuid4)

    @computed_field
    def total(self) -> int:
        return sum(self.raw)


def test_what_can_be_read_back_is_sent():
    arrived = codec_for(Odd).read(payload_of(Odd(raw="[1, 2]", ratio=math.nan)))
    assert (arrived.total, math.isnan(arrived.ratio)) == (3, True)
    assert codec_for(Box[int]).read(codec_for(Box[int]).write(Box(item=1))).item == 1


@pytest.mark.parametrize("declared", [Any, dict, dict[str, Any]])
def test_where_no_type_is_declared_a_value_takes_the_form_of_json(declared):
    value = {"box": (1, 2), "on": datetime.date(2020, 1, 2), "all": iter([1]), "by": {1: Animal()}}
    assert codec_for(Any).read(codec_for(declared).write(value)) == {
        "box": [1, 2],
        "on": "2020-01-02",
        "all": [1],
        "by": {"1": {"name": "rex"}},
    }


def test_an_exception_that_cannot_be_printed_is_still_described():
    class Unprintable(Exception):
        def __str__(self):
            raise self

    assert describe(Unprintable()).startswith("Unprintable")
    assert "Unprintable" in as_text(Unprintable())


def test_text_that_its_type_changes_on_reading_arrives_equal_or_is_refused():
    encoded = codec_for(Base64Str)
    assert encoded.read(encoded.write("YQ==")) == "a"
    with pytest.raises(ValueError, match="another value"):
        codec_for(Annotated[str, AfterValidator(lambda text: text + "!")]).write("a")
