"""The AsyncAPI document, from the message models.

python -m hedgebid.tools.conformance.asyncapi > docs/asyncapi.json
"""

import json
import re
from typing import Any, get_args

from pydantic.json_schema import models_json_schema

from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages.inquiries import Browse

_AGENT = topics.Address("{name}", "{instance}")
_PARAMETERS = {
    "name": "The agent's account, which the broker binds to its topics.",
    "instance": "One process of the account: random for each start.",
    "skill": "The kind of task.",
}
_FOR_OBSERVERS = (m.AuctionRecord, m.Dispatched)
_TO_INBOX = [model for model in get_args(m.AuctioneerMessage) if model not in _FOR_OBSERVERS]
_PRESENCE = get_args(m.PresenceMessage | Browse)
_CONSUMER = [model for model in get_args(m.ConsumerMessage | m.Inquiry) if model is not Browse]
_PROVIDER = get_args(m.ProviderMessage | m.Listing)
# The name, the address, what the auctioneer does there, and the messages.
_CHANNELS: list[tuple[str, str, str, Any]] = [
    ("presence", topics.presence(_AGENT), "receive", _PRESENCE),
    ("consumer", topics.from_consumer(_AGENT, "{skill}"), "receive", _CONSUMER),
    ("provider", topics.from_provider(_AGENT, "{skill}"), "receive", _PROVIDER),
    ("inbox", topics.inbox(_AGENT), "send", _TO_INBOX),
    ("calls", topics.calls("{skill}"), "send", [m.Call]),
    ("market", topics.MARKET, "send", [m.RollCall]),
    ("minutes", topics.minutes("{skill}"), "send", _FOR_OBSERVERS),
]


def document() -> dict[str, Any]:
    """The whole document, ready for JSON."""
    models = get_args(m.AnyMessage)
    _, found = models_json_schema(
        [(model, "validation") for model in models], ref_template="#/components/schemas/{model}"
    )
    schemas = {name: _as_draft_7(schema) for name, schema in found["$defs"].items()}
    for model in models:
        # The models give it a default for Python's sake. On the wire it is needed.
        schema = schemas[model.__name__]
        schema["required"] = ["kind", *schema.get("required", [])]
    return {
        "asyncapi": "3.1.0",
        "info": {
            "title": "hedgebid auctioneer",
            "version": str(m.VERSION),
            "description": "Operations are the auctioneer's. protocol.md has the rules of conduct.",
        },
        "defaultContentType": "application/json",
        "servers": {"broker": _server()},
        "channels": {name: _channel(address, carried) for name, address, _, carried in _CHANNELS},
        "operations": {
            f"{action}_{name}": {
                "action": action,
                "channel": {"$ref": f"#/channels/{name}"},
                "bindings": {"mqtt": {"qos": 0, "retain": False}},
            }
            for name, _, action, _ in _CHANNELS
        },
        "components": {
            "messages": {
                _kind(model): {
                    "name": _kind(model),
                    "summary": model.__doc__,
                    "payload": {"$ref": f"#/components/schemas/{model.__name__}"},
                }
                for model in models
            },
            "schemas": schemas,
        },
    }


def _server() -> dict[str, Any]:
    return {
        "host": "{host}:{port}",
        "protocol": "mqtt",
        "protocolVersion": "3.1.1",
        "description": "The broker in HEDGEBID_URL.",
        "variables": {"host": {"default": "127.0.0.1"}, "port": {"default": "1883"}},
        "security": [{"type": "userPassword"}],
    }


def _channel(address: str, carried: Any) -> dict[str, Any]:
    channel: dict[str, Any] = {"address": address}
    if names := re.findall(r"{(\w+)}", address):
        channel["parameters"] = {name: {"description": _PARAMETERS[name]} for name in names}
    kinds = map(_kind, carried)
    channel["messages"] = {kind: {"$ref": f"#/components/messages/{kind}"} for kind in kinds}
    return channel


def _kind(model: type[m.Message]) -> str:
    return str(model.model_fields["kind"].default)


def _as_draft_7(schema: Any) -> Any:
    """AsyncAPI's schemas are draft 7, which spells tuples differently. Titles only repeat names."""
    if isinstance(schema, list):
        return [_as_draft_7(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    return {
        "items" if key == "prefixItems" else key: _as_draft_7(value)
        for key, value in schema.items()
        if not (key == "title" and isinstance(value, str))
    }


if __name__ == "__main__":
    print(json.dumps(document(), indent=2))
