"""Skills' schemas in the form that MCP wants, and validation that a stranger cannot stall."""

import copy
from collections.abc import Iterator
from typing import Any

from jsonschema import Draft202012Validator, SchemaError, ValidationError, validators
from jsonschema.exceptions import best_match
from referencing import Registry
from referencing.exceptions import Unresolvable

from hedgebid_broker.protocol.schemas import subschemas

Schema = dict[str, Any]

# A few references that each name the next twice take exponential time to follow.
_MOST_REFERENCES = 5_000
_DEFINITIONS = ("$defs", "definitions")


def is_usable(schema: Schema) -> bool:
    """Whether it is a valid schema. One that is not would make a host reject every tool."""
    try:
        Draft202012Validator.check_schema(schema)
    except SchemaError:
        return False
    return True


def as_object(schema: Schema) -> Schema | None:
    """The schema with `type: object` at its root, or None if it describes something else."""
    # A recursive model is a reference to its own definition.
    target = schema.get("$defs", {}).get(str(schema.get("$ref")).removeprefix("#/$defs/"))
    if isinstance(target, dict):
        schema = {**target, "$defs": schema["$defs"]}
    if "properties" in schema:
        schema = {"type": "object"} | schema
    return schema if schema.get("type") == "object" else None


def wrapped(schema: Schema, name: str) -> Schema:
    """The schema of an object whose one field, `name`, has this schema."""
    inner = copy.deepcopy(schema)
    kept = tuple(f"#/{keyword}/" for keyword in _DEFINITIONS)
    for part in subschemas(inner):
        target = part.get("$ref")
        if isinstance(target, str) and target[:2] in ("#", "#/") and not target.startswith(kept):
            part["$ref"] = f"#/properties/{name}{target[1:]}"
    inner.pop("$id", None)
    hoisted = {key: inner.pop(key) for key in (*_DEFINITIONS, "$schema") if key in inner}
    return {"type": "object", "properties": {name: inner}, "required": [name], **hoisted}


def find_misfit(value: Any, schema: Schema) -> str | None:
    """Why the value does not fit, or None if it does or the schema is too costly to follow.

    Patterns are not checked, since a regular expression can run for ever.
    """
    schema = copy.deepcopy(schema)
    for part in subschemas(schema):
        part.pop("pattern", None)
        part.pop("$schema", None)  # It would bring back the standard validator.
        if part.pop("patternProperties", None):
            part.pop("additionalProperties", None)
            part.pop("unevaluatedProperties", None)
    followed = 0

    def follow(*arguments: Any) -> Iterator[ValidationError]:
        nonlocal followed
        followed += 1
        if followed > _MOST_REFERENCES:
            raise RecursionError
        yield from Draft202012Validator.VALIDATORS["$ref"](*arguments)

    keywords = {"$ref": follow, "$dynamicRef": follow}
    bounded = validators.extend(Draft202012Validator, keywords)  # type: ignore[no-untyped-call]
    try:
        error = best_match(bounded(schema, registry=Registry()).iter_errors(value))
    except (RecursionError, Unresolvable):
        return None
    if error is None:
        return None
    return f"{'.'.join(map(str, error.absolute_path))}: {error.message:.300}".removeprefix(": ")
