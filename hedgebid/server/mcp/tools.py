"""One skill as an MCP tool: its arguments become the payload, and its result the content."""

import base64
import contextlib
from typing import Any

from mcp import types
from pydantic_core import from_json, to_json

from hedgebid.server.mcp.schemas import Schema, as_object, find_misfit, is_usable, wrapped
from hedgebid_agents import SkillInfo

_ANY_PAYLOAD = {"description": "The input: text, or any JSON value."}


class SkillTool:
    """A model's fields are the arguments. Any other payload is the one argument `payload`."""

    def __init__(self, skill: SkillInfo) -> None:
        takes, gives = _usable(skill.payload_schema) or _ANY_PAYLOAD, _usable(skill.result_schema)
        self._takes_fields = as_object(takes) is not None
        self._gives_fields = gives is None or as_object(gives) is not None
        # Clients reject a result that does not fit, so promise only what every provider does.
        if skill.conflicts or (gives and gives.get("format") == "binary"):
            gives = None
        self.definition = types.Tool(
            name=skill.name,
            description=skill.description or f"The skill {skill.name} of a hedgebid market.",
            input_schema=as_object(takes) or wrapped(takes, "payload"),
            output_schema=gives and (as_object(gives) or wrapped(gives, "result")),
        )

    def payload(self, arguments: dict[str, Any]) -> Any:
        """Raises ValueError if the arguments do not fit, so that nobody is paid to say so."""
        if misfit := find_misfit(arguments, self.definition.input_schema):
            raise ValueError(f"the arguments do not fit the tool's schema: {misfit}")
        return arguments if self._takes_fields else arguments["payload"]

    def answer(self, result: Any, task_id: str) -> types.CallToolResult:
        """The result as content, and as structured content where the tool promises that."""
        if isinstance(result, bytes):
            try:
                result = result.decode()
            except UnicodeDecodeError:
                return self._binary(result, task_id)
        text = result if isinstance(result, str) else to_json(result).decode()
        content: list[types.ContentBlock] = [types.TextContent(text=text)]
        if (schema := self.definition.output_schema) is None:
            structured = result if isinstance(result, dict) else None
            return types.CallToolResult(content=content, structured_content=structured)
        readings = [result]
        if isinstance(result, str):  # A command can only print its JSON.
            with contextlib.suppress(ValueError):
                readings.append(from_json(result, allow_inf_nan=False))
        for reading in readings:
            structured = reading if self._gives_fields else {"result": reading}
            if (misfit := find_misfit(structured, schema)) is None:
                return types.CallToolResult(content=content, structured_content=structured)
        cause = f"This result was paid for, but does not fit the tool's schema: {misfit}"
        return types.CallToolResult(
            content=[types.TextContent(text=cause), *content], is_error=True
        )

    def _binary(self, result: bytes, task_id: str) -> types.CallToolResult:
        blob = types.BlobResourceContents(
            uri=f"hedgebid://tasks/{task_id}",
            mime_type="application/octet-stream",
            blob=base64.b64encode(result).decode(),
        )
        return types.CallToolResult(
            content=[types.EmbeddedResource(resource=blob)],
            is_error=self.definition.output_schema is not None,
        )


def _usable(schema: Schema | None) -> Schema | None:
    return schema if schema and is_usable(schema) else None
