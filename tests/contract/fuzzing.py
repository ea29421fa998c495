"""Random messages, drawn from the models' own schemas so that a new field is fuzzed at once."""

import json
from functools import cache
from typing import get_args

from hedgebid_broker.protocol.messages import AnyMessage

MODELS = {model.model_fields["kind"].default: model for model in get_args(AnyMessage)}
NUMBERS = [0, -0.0, 5e-324, 1e-30, 1e-9, 1e-6, 0.1, 1, 3, 2592000, 1e6, 1e9, 1e15, 1e30, 1.7e308]
WHOLE = [0, 1, 2, 3, 256, 2**31, 2**53 - 1]
TEXTS = ["", "a", "0", "\x00", "\x1b[2J", "é😀\u2028", "'; --", "%s{0}", "{", "YQ==", "x" * 2000]
ODD = [None, True, -1, 2**63, 10**400, float("nan"), float("inf"), "\ud800", "x" * 70_000, [], {}]
_BY_PATTERN = {"55": "0" * 55, "}:[": "consumer:t"}


def nested(depth):
    duration = {"kind": "deterministic", "time": 1}
    for _ in range(depth):
        duration = {"kind": "mixture", "weights": [1], "components": [duration]}
    return duration


@cache
def _schema(kind):
    return MODELS[kind].model_json_schema()


def draw(chance, kind, **fixed):
    """Mostly a valid message with extreme values, and now and then with an invalid one."""
    return json.dumps(fitting(chance, _schema(kind)) | {"kind": kind} | fixed).encode()


def fitting(chance, schema):
    """As `draw`, for any JSON Schema."""
    return _value(chance, schema, schema.get("$defs"))


def _value(chance, schema, definitions):
    if chance.random() < 0.015 and "properties" not in schema:
        return chance.choice(ODD)

    def inner(part):
        return _value(chance, part, definitions)

    match schema:
        case {"$ref": reference}:
            return inner(definitions[reference.rpartition("/")[2]])
        case {"anyOf": options} | {"oneOf": options}:
            return inner(chance.choice(options))
        case {"const": value}:
            return value
        case {"enum": values}:
            return chance.choice(values)
        case {"properties": fields}:
            wanted = [n for n in fields if n in schema.get("required", ()) or chance.random() < 0.3]
            return {name: inner(fields[name]) for name in wanted}
        case {"type": "object", "patternProperties": patterns}:
            return {name: inner(*patterns.values()) for name in "ab"[: chance.randrange(3)]}
        case {"type": "object"}:
            return _duration(chance)
        case {"prefixItems": parts}:
            return [inner(part) for part in parts]
        case {"items": part}:
            return [inner(part) for _ in range(chance.randrange(3))]
        case {"type": "number" | "integer" as sort}:
            low = schema.get("minimum", schema.get("exclusiveMinimum", 0))
            numbers = NUMBERS if sort == "number" else WHOLE
            return chance.choice([n for n in numbers if low <= n <= schema.get("maximum", n)])
        case {"pattern": pattern}:
            return next((text for sign, text in _BY_PATTERN.items() if sign in pattern), "a")
        case {"type": "string"}:
            return chance.choice(TEXTS)
        case {"type": "boolean"}:
            return chance.random() < 0.5
    return None


def _duration(chance):
    def number():
        return chance.choice(NUMBERS if chance.random() < 0.9 else ODD)

    return chance.choice(
        [
            nested(chance.choice([1, 10, 31, 32, 97, 99, 150])),
            {"kind": "lognormal", "median": number(), "sigma": number()},
            {"kind": "deterministic", "time": number(), "never": chance.choice([0, 0.5, 1])},
            {"kind": "empirical", "samples": [number() for _ in range(chance.randrange(4))]},
            {chance.choice(TEXTS): chance.choice(ODD)},
        ]
    )
