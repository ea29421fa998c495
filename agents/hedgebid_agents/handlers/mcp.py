"""An MCP server's tools as skills. It needs the extra `mcp`."""

import asyncio
import base64
import contextlib
import json
import os
import re
import shlex
import shutil
from collections.abc import AsyncIterator, Sequence
from typing import Any, Self

import httpx2
from jsonschema import Draft202012Validator, validators
from jsonschema.exceptions import best_match
from mcp import Client, MCPError, StdioServerParameters, types
from mcp.client.streamable_http import streamable_http_client
from pydantic_core import from_json
from referencing import Registry

from hedgebid_agents.handlers.endpoint import read_header
from hedgebid_agents.provider.agent import Provider
from hedgebid_agents.provider.job import BadRequest, Job, JobFailed
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import MAX_TEXT
from hedgebid_broker.protocol.schemas import read_schema

_START_SECONDS = 60
_MOST_PAGES = 100

log = get_logger("provider")


class McpServer:
    """A server that is started as a command, or reached at a URL. Use it inside `async with`.

    Entering raises HedgebidError if the server does not answer. If it is lost later, the hires
    that are running fail, and the next one starts it or connects again.
    """

    def __init__(self, target: Sequence[str], headers: Sequence[str] = ()) -> None:
        words = list(target)
        self._url = words[0] if len(words) == 1 and re.match("https?://", words[0]) else None
        if len(words) == 1 and not self._url and not shutil.which(words[0]):
            words = shlex.split(words[0])
        if not words:
            raise ValueError("--mcp needs the server's URL, or its command after `--`")
        if not self._url and not shutil.which(words[0]):
            raise ValueError(f"the command {words[0]!r:.80} was not found: check its name and PATH")
        if headers and not self._url:
            raise ValueError("--header goes with a URL: a command reads its own environment")
        self._command = words
        self._headers = [read_header(header) for header in headers]
        self._keeper: asyncio.Task[None] | None = None
        self._connected: asyncio.Future[Client] | None = None
        self._lost = asyncio.Event()
        self._tools: list[types.Tool] = []

    async def __aenter__(self) -> Self:
        try:
            async with asyncio.timeout(_START_SECONDS):
                client, cursor = await self._client(), None
                for _ in range(_MOST_PAGES):
                    page = await client.list_tools(cursor=cursor)
                    self._tools += page.tools
                    if (cursor := page.next_cursor) is None:
                        break
        except BaseException as error:
            await self.__aexit__()
            if not isinstance(error, JobFailed | MCPError | TimeoutError):
                raise
            cause = str(error) or f"no answer within {_START_SECONDS} s"
            raise HedgebidError(f"could not list the MCP server's tools: {cause}") from None
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._keeper is not None and self._connected is not None:
            self._lost.set()
            if not self._connected.done():
                self._keeper.cancel()
            await asyncio.wait([self._keeper])

    def offer(self, provider: Provider, only: str | None = None, **options: Any) -> list[str]:
        """Add each tool, or only one, to the provider, and return the skills' names.

        `options` are those of `Provider.skill`. Raises ValueError if there is no such tool.
        """
        by_skill: dict[str, types.Tool] = {}
        for tool in self._tools:
            skill = re.sub(r"[^A-Za-z0-9_-]", "_", tool.name)[:64]
            if only in (None, skill, tool.name) and by_skill.setdefault(skill, tool) is not tool:
                raise ValueError(
                    f"the tools {by_skill[skill].name!r} and {tool.name!r} would both be the skill "
                    f"{skill!r}: choose one with --skill"
                )
        if not by_skill:
            names = ", ".join(tool.name for tool in self._tools) or "none"
            wanted = "to sell" if only is None else repr(only)
            raise ValueError(f"the MCP server has no tool {wanted}: it has {names:.1000}")
        given = {name: value for name, value in options.items() if value is not None}
        for skill, tool in by_skill.items():
            described: dict[str, Any] = {
                "description": tool.description and tool.description[:MAX_TEXT],
                "payload_schema": _listable(tool.input_schema, skill),
                "result_schema": _listable(_result_schema(tool), skill),
            }
            provider.skill(skill, **described | given)(self._handler(tool))
        return list(by_skill)

    def _handler(self, tool: types.Tool) -> Any:
        async def handle(payload: bytes, job: Job) -> Any:
            async def report(progress: float, total: float | None, message: str | None) -> None:
                job.report(message or (progress / total if total else progress))

            arguments = _arguments(tool, payload)
            client = await self._client()
            lost = self._lost
            try:
                answer = await client.call_tool(tool.name, arguments, progress_callback=report)
            except MCPError as error:
                if error.code == types.CONNECTION_CLOSED:
                    lost.set()
                raise JobFailed(f"the MCP server failed: {error}") from None
            return _result(tool, answer)

        return handle

    async def _client(self) -> Client:
        if self._connected is None or self._lost.is_set():
            before, self._lost = self._keeper, asyncio.Event()
            self._connected = asyncio.get_running_loop().create_future()
            self._keeper = asyncio.create_task(self._keep(before, self._connected, self._lost))
        return await asyncio.shield(self._connected)

    async def _keep(
        self,
        before: asyncio.Task[None] | None,
        connected: asyncio.Future[Client],
        lost: asyncio.Event,
    ) -> None:
        # The SDK's client must be opened and closed by one task, which no hire's cancel may reach.
        try:
            if before is not None:
                await asyncio.wait([before])
            async with asyncio.timeout(_START_SECONDS) as starting, self._connect() as client:
                starting.reschedule(None)
                connected.set_result(client)
                await lost.wait()
        except Exception as error:
            while isinstance(error, ExceptionGroup):
                error = error.exceptions[0]
            # Only the kind of error is passed on, since its words may hold the URL.
            if not connected.done():
                kind = type(error).__name__
                connected.set_exception(JobFailed(f"the MCP server did not answer ({kind})"))
            log.warning("lost the MCP server", cause=str(error))
        finally:
            lost.set()

    @contextlib.asynccontextmanager
    async def _connect(self) -> AsyncIterator[Client]:
        async with contextlib.AsyncExitStack() as stack:
            server: Any
            if self._url is None:
                # It works on strangers' payloads, so it gets none of the market's secrets.
                env = {k: v for k, v in os.environ.items() if not k.startswith("HEDGEBID_")}
                command, *arguments = self._command
                server = StdioServerParameters(command=command, args=arguments, env=env)
            else:
                # A hire's deadline is the time limit.
                http = httpx2.AsyncClient(headers=self._headers, timeout=None)
                await stack.enter_async_context(http)
                server = streamable_http_client(self._url, http_client=http)
            yield await stack.enter_async_context(Client(server))


def _listable(schema: dict[str, Any] | None, skill: str) -> dict[str, Any] | None:
    try:
        return schema and read_schema(json.dumps(schema))
    except ValueError as error:
        log.warning("left out a schema", skill=skill, cause=f"it {error}")
        return None


def _is_wrapped(tool: types.Tool) -> bool:
    """The SDK wraps a result that is no object as `{"result": …}`."""
    schema = tool.output_schema or {}
    # A user's own model with that one field has a title. Older SDKs gave the wrapper one too.
    title = str(schema.get("title", "Output"))
    return list(schema.get("properties", ())) == ["result"] and title.endswith("Output")


def _result_schema(tool: types.Tool) -> dict[str, Any] | None:
    schema = tool.output_schema
    if schema is None or not _is_wrapped(tool):
        return schema
    definitions = {"$defs": schema["$defs"]} if "$defs" in schema else {}
    return {**schema["properties"]["result"], **definitions}


def _arguments(tool: types.Tool, payload: bytes) -> dict[str, Any]:
    """A JSON object holds the arguments. Anything else is the tool's only required argument."""
    schema = tool.input_schema
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        raise BadRequest("the payload must be a JSON object of the tool's arguments") from None
    try:
        value = from_json(text or "{}", allow_inf_nan=False)
    except ValueError:
        value = text
    if not isinstance(value, dict) and len(required := schema.get("required", ())) == 1:
        is_text = schema.get("properties", {}).get(required[0], {}).get("type") == "string"
        value = {required[0]: text if is_text else value}
    if not isinstance(value, dict):
        raise BadRequest("the payload must be a JSON object of the tool's arguments")
    validator = validators.validator_for(schema, Draft202012Validator)(schema, registry=Registry())
    if misfit := best_match(validator.iter_errors(value)):
        raise BadRequest(f"the payload does not fit at {misfit.json_path}: {misfit.message:.300}")
    return value


def _result(tool: types.Tool, answer: types.CallToolResult) -> Any:
    texts = [block.text for block in answer.content if isinstance(block, types.TextContent)]
    if answer.is_error:
        raise JobFailed("\n".join(texts) or "the tool failed")
    if (structured := answer.structured_content) is not None:
        return structured["result"] if _is_wrapped(tool) else structured
    if len(texts) == len(answer.content):
        return "\n".join(texts)
    match answer.content:
        case [types.ImageContent(data=data) | types.AudioContent(data=data)]:
            return base64.b64decode(data)
        case [types.EmbeddedResource(resource=types.BlobResourceContents(blob=data))]:
            return base64.b64decode(data)
    return [
        block.model_dump(mode="json", by_alias=True, exclude_none=True) for block in answer.content
    ]
