"""The limits on a skill's JSON Schemas, which strangers write and every consumer reads."""

from typing import Any

from pydantic_core import from_json

from hedgebid_broker.protocol.messages.listings import MAX_SCHEMA_SIZE

MAX_SCHEMA_DEPTH = 32
_REFERENCES = ("$ref", "$dynamicRef", "$recursiveRef")
_DATA = ("const", "default", "enum", "examples")
_NAMED_SCHEMAS = ("properties", "patternProperties", "dependentSchemas", "$defs", "definitions")


def read_schema(text: str) -> dict[str, Any]:
    """Parse a JSON Schema that can be used without fetching anything.

    Raises ValueError, with a cause that reads on from "the schema", if it is no JSON object, is
    too large or too deep, or refers to another document.
    """
    if len(text) > MAX_SCHEMA_SIZE:
        raise ValueError(f"has {len(text):,} characters, over the limit of {MAX_SCHEMA_SIZE:,}")
    try:
        schema = from_json(text, allow_inf_nan=False)
    except ValueError as error:
        raise ValueError(f"is not valid JSON: {error}") from None
    if not isinstance(schema, dict):
        raise ValueError('must be a JSON object, such as {"type": "string"}')
    if _depth(schema) > MAX_SCHEMA_DEPTH:
        raise ValueError(f"is nested more than {MAX_SCHEMA_DEPTH} deep")
    for part in subschemas(schema):
        for target in (part.get(keyword) for keyword in _REFERENCES):
            if isinstance(target, str) and not target.startswith("#"):
                raise ValueError(f"refers to another document, {target!r:.80}: put it in $defs")
    return schema


def subschemas(schema: Any) -> list[dict[str, Any]]:
    """The schema and every schema within it. Literal values, such as defaults, are skipped."""
    if isinstance(schema, list):
        return [part for item in schema for part in subschemas(item)]
    if not isinstance(schema, dict):
        return []
    parts = [schema]
    for keyword, value in schema.items():
        if keyword in _NAMED_SCHEMAS and isinstance(value, dict):
            parts += subschemas(list(value.values()))
        elif keyword not in _DATA:
            parts += subschemas(value)
    return parts


def _depth(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0
