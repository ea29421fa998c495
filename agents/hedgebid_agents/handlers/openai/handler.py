"""One hire, from its payload to its charge."""

import asyncio
import contextlib
import re
from collections.abc import AsyncGenerator, Iterator
from typing import Any

import aiohttp
from pydantic_core import from_json

from hedgebid_agents import BadRequest, Job, JobFailed
from hedgebid_agents.handlers.openai.completions import (
    Assembler,
    Json,
    as_chunks,
    choices_of,
    content_size,
)
from hedgebid_agents.handlers.openai.demand import LIMIT_FIELDS, Demand
from hedgebid_agents.handlers.openai.endpoints import Endpoint
from hedgebid_agents.handlers.openai.events import EventReader
from hedgebid_agents.handlers.openai.meter import Meter
from hedgebid_agents.handlers.openai.upstream import Rejected, Unbilled, Upstream, read_body
from hedgebid_broker.protocol.money import MILLION

_MOST_HELD = 16  # chunks without content, ahead of the first with some
_LOWEST_OWN_LIMIT = 64
_LONGEST_STREAMED_EMBEDDINGS = 256 << 20
_END_WITHIN = 0.1
_ABOUT_THE_LIMIT = re.compile(r"max_\w*tokens|\d in the completion|\d output tokens")


class OpenAIHandler:
    """Gives a stream's chunks, or else the whole response, and charges for what was used."""

    def __init__(self, endpoint: Endpoint, upstream: Upstream) -> None:
        self._endpoint = endpoint
        self._upstream = upstream

    async def __call__(self, payload: bytes, job: Job) -> Any:
        if job.stream:
            return self._stream(payload, job)
        with self._metering(payload, job) as meter:
            request, demand, is_prompt = self._accept(payload, job)
            if not demand.answers:
                return await self._embed(request, job, meter)
            whole = Assembler()
            async with contextlib.aclosing(self._chat(request, demand, job, meter)) as chunks:
                async for chunk in chunks:
                    whole.add(chunk)
                    if meter.characters > job.max_result:
                        raise JobFailed("the answer is over the market's limit: stream it")
            return _text_of(whole.completion(), "message") if is_prompt else whole.completion()

    async def _stream(self, payload: bytes, job: Job) -> AsyncGenerator[Any, None]:
        with self._metering(payload, job) as meter:
            request, demand, is_prompt = self._accept(payload, job)
            if not demand.answers:
                # One at a time, they may come to more than one result may hold.
                response = await self._embed(request, job, meter)
                for vector in response.pop("data"):
                    yield {"data": [vector]}
                yield response
                return
            options = request.get("stream_options")
            wants_usage = isinstance(options, dict) and options.get("include_usage")
            async with contextlib.aclosing(self._chat(request, demand, job, meter)) as chunks:
                async for chunk in chunks:
                    if is_prompt:
                        if text := _text_of(chunk, "delta"):
                            yield text
                    elif wants_usage or chunk["choices"] or not chunk.get("usage"):
                        yield chunk

    @contextlib.contextmanager
    def _metering(self, payload: bytes, job: Job) -> Iterator[Meter]:
        meter = Meter(len(payload))
        try:
            yield meter
        finally:
            job.charge(min(self._endpoint.price(*meter.tokens()), job.payment))

    def _accept(self, payload: bytes, job: Job) -> tuple[Json, Demand, bool]:
        """The request to send, what it can use, and whether the payload was a plain prompt."""
        request, is_prompt = _read(payload)
        try:
            demand = Demand.of_request(request, len(payload))
        except ValueError as error:
            raise BadRequest(error.args[0]) from None
        if self._endpoint.most_for(demand) > job.bid + 1 / MILLION:
            raise BadRequest(
                "the request is larger than its call stated: give the terms "
                f"size={demand.size:.0f} and description={demand.describe()!r}"
            )
        return request | {"model": self._endpoint.model}, demand, is_prompt

    async def _embed(self, request: Json, job: Job, meter: Meter) -> Json:
        longest = _LONGEST_STREAMED_EMBEDDINGS if job.stream else 4 * job.max_result
        meter.billed = True
        try:
            async with self._upstream.post("/embeddings", request, job.trace) as response:
                answer = self._object_in(await read_body(response, longest))
        except (Rejected, Unbilled):
            meter.billed = False
            raise
        meter.read(answer.get("usage"))
        inputs, vectors = request["input"], answer.get("data")
        # A list of numbers is one input, as tokens.
        many = isinstance(inputs, list) and not all(isinstance(each, int) for each in inputs)
        if not (
            isinstance(vectors, list)
            and len(vectors) == (len(inputs) if many else 1)
            and all(isinstance(each, dict) and each.get("embedding") for each in vectors)
        ):
            raise JobFailed("the endpoint did not answer with one vector for each input")
        answer["model"] = answer.get("model") or self._endpoint.model
        answer["usage"] = answer.get("usage") or meter.estimate()
        return answer

    async def _chat(
        self, request: Json, demand: Demand, job: Job, meter: Meter
    ) -> AsyncGenerator[Json, None]:
        """A complete answer's chunks, none before real content, with each role once."""
        held: list[Json] | None = []
        finished: dict[int, bool] = {}
        head: Json = {}
        async with contextlib.AsyncExitStack() as stack:
            response = await self._open_chat(request, demand, job, meter, stack)
            chunks = contextlib.aclosing(self._chunks_in(response, job.max_result))
            async for chunk in await stack.enter_async_context(chunks):
                if chunk is None:
                    break
                _follow(chunk, finished, meter)
                head = chunk
                if held is None:
                    yield chunk
                elif meter.pieces:
                    for early in (*held, chunk):
                        yield early
                    held = None
                elif len(held) < _MOST_HELD or any(
                    c["delta"].get("role") for c in chunk["choices"]
                ):
                    held.append(chunk)
                    if len(finished) > demand.answers:
                        raise JobFailed("the endpoint sent more answers than were asked for")
            else:
                if not (finished and all(finished.values())):
                    raise JobFailed("the endpoint's stream ended before its answer did")
        if held is not None:
            raise JobFailed("the endpoint's answer was empty")
        head = {name: head[name] for name in ("id", "object", "created", "model") if name in head}
        if unfinished := [index for index, done in finished.items() if not done]:
            ends = [{"index": index, "delta": {}, "finish_reason": "stop"} for index in unfinished]
            yield head | {"choices": ends}
        if meter.reported is None:
            yield head | {"choices": [], "usage": meter.estimate()}

    async def _open_chat(
        self,
        request: Json,
        demand: Demand,
        job: Job,
        meter: Meter,
        stack: contextlib.AsyncExitStack,
    ) -> aiohttp.ClientResponse:
        """Streams in any case, since only closing a stream stops the work at most servers."""
        options = request.get("stream_options")
        options = (options if isinstance(options, dict) else {}) | {"include_usage": True}
        added: Json = {"stream": True, "stream_options": options}
        if not any(request.get(name) for name in LIMIT_FIELDS):
            added["max_tokens"] = demand.limit or self._endpoint.max_tokens
        for name in ("stream", "stream_options", *LIMIT_FIELDS):
            if name.startswith("stream") or request.get(name) is None:
                request.pop(name, None)
        while True:
            meter.billed = True
            try:
                post = self._upstream.post("/chat/completions", request | added, job.trace)
                return await stack.enter_async_context(post)
            except (Rejected, Unbilled) as refusal:
                meter.billed = False
                if isinstance(refusal, Unbilled) or not _amend(added, str(refusal)):
                    raise

    async def _chunks_in(
        self, response: aiohttp.ClientResponse, longest: int
    ) -> AsyncGenerator[Json | None, None]:
        """None stands for the end that the endpoint announced."""
        try:
            if response.content_type == "application/json":
                for chunk in as_chunks(self._object_in(await read_body(response, 4 * longest))):
                    yield chunk
                return
            reader, packet = EventReader(longest), b"-"
            while packet:
                packet = await response.content.readany()
                for data in reader.feed(packet) if packet else reader.end():
                    if data.startswith(b"[DONE]"):
                        await _let_end(response)
                        yield None
                    elif data.strip():
                        yield self._object_in(data)
        except ValueError as error:
            raise JobFailed(f"the endpoint's answer is no chat completion: {error}") from None

    def _object_in(self, data: bytes) -> Json:
        try:
            found = from_json(data, allow_inf_nan=False)
        except ValueError:
            found = None
        if not isinstance(found, dict):
            raise JobFailed("the endpoint sent something other than a JSON object")
        if found.get("error"):
            raise JobFailed(f"the endpoint failed: {self._upstream.words_of(found)}")
        return found


def _read(payload: bytes) -> tuple[Json, bool]:
    """The request, and whether it was made from a plain prompt."""
    try:
        request = from_json(payload, allow_inf_nan=False)
    except ValueError:
        request = None
    if isinstance(request, dict):
        if "messages" not in request and not request.get("input"):
            raise BadRequest("a request needs `messages`, or `input` for embeddings")
        return request, False
    try:
        return {"messages": [{"role": "user", "content": payload.decode()}]}, True
    except UnicodeDecodeError:
        raise BadRequest("the payload must be a request as JSON, or a prompt as UTF-8") from None


def _follow(chunk: Json, finished: dict[int, bool], meter: Meter) -> None:
    """Counts the chunk, notes whose answer it ends, and leaves a role only in each one's first."""
    try:
        chunk["choices"] = choices = choices_of(chunk, "delta")
    except ValueError as error:
        raise JobFailed(f"the endpoint's answer is no chat completion: {error}") from None
    for choice in choices:
        index, delta = choice["index"], choice["delta"]
        if index in finished:
            delta.pop("role", None)
        else:
            delta["role"] = delta.get("role") or "assistant"
        reason = choice.get("finish_reason")
        if reason == "error":
            raise JobFailed("the endpoint failed in the middle of its answer")
        finished[index] = bool(reason) or finished.get(index, False)
        if size := content_size(delta):
            meter.pieces += 1
            meter.characters += size
    meter.read(chunk.get("usage"))


def _amend(added: Json, objection: str) -> bool:
    """Changes a field of ours that the endpoint objects to. False if the fault is the caller's."""
    limit = next((name for name in LIMIT_FIELDS if name in added), None)
    if limit == "max_tokens" and "max_completion_tokens" in objection and "large" not in objection:
        added["max_completion_tokens"] = added.pop(limit)
    elif "stream_options" in objection and "stream_options" in added:
        del added["stream_options"]
    elif re.search(r"\bstream(ing)?\b", objection, re.IGNORECASE) and "stream" in added:
        del added["stream"]
        added.pop("stream_options", None)
    elif limit and added[limit] > _LOWEST_OWN_LIMIT and _ABOUT_THE_LIMIT.search(objection):
        added[limit] //= 4
    else:
        return False
    return True


def _text_of(response: Json, part: str) -> str:
    content = response["choices"][0][part].get("content") if response["choices"] else None
    return content if isinstance(content, str) else ""


async def _let_end(response: aiohttp.ClientResponse) -> None:
    """A connection is used again only if its response was read to the end."""
    if not response.content.is_eof():
        with contextlib.suppress(TimeoutError, aiohttp.ClientError):
            async with asyncio.timeout(_END_WITHIN):
                await response.content.wait_eof()
