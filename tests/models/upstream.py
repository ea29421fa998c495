"""OpenAI-compatible endpoints on loopback, which misbehave as their path says.

`/BEHAVIOUR/LABEL/v1` is a base URL. They write raw HTTP, to decide where each packet ends.
"""

import asyncio
import base64
import contextlib
import json
import struct
import threading
from dataclasses import dataclass, field

WORDS = ["Three", " rivers", ":", " Nile", ",", " Volga", ",", " 長江", " 🌊"]
ANSWER = "".join(WORDS)
USAGE = {"prompt_tokens": 20, "completion_tokens": len(WORDS), "total_tokens": 20 + len(WORDS)}
TOOL_PIECES = [
    {"index": 0, "id": "a", "type": "function", "function": {"name": "sum", "arguments": ""}},
    {"index": 0, "function": {"arguments": '{"x":'}},
    {"index": 1, "id": "b", "type": "function", "function": {"name": "now", "arguments": "{}"}},
    {"index": 0, "function": {"arguments": " 1}"}},
]


@dataclass
class Exchange:
    """One request, and the means to answer it."""

    label: str
    path: str
    headers: dict
    body: dict
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    closed: threading.Event = field(default_factory=threading.Event)

    def head(self, status=200, kind="text/event-stream", **headers):
        lines = [f"HTTP/1.1 {status} X", f"content-type: {kind}", "transfer-encoding: chunked"]
        lines += [f"{name.replace('_', '-')}: {value}" for name, value in headers.items()]
        self.writer.write("\r\n".join([*lines, "set-cookie: seen=1", "", ""]).encode())

    def write(self, data):
        """An empty one ends the response."""
        self.writer.write(b"%x\r\n%b\r\n" % (len(data), data))

    def json(self, body, status=200, **headers):
        self.head(status, "application/json", **headers)
        self.write(json.dumps(body).encode())
        self.write(b"")

    def refuse(self, status, message, param=None, code=None, **headers):
        error = {"message": message, "type": "invalid_request_error", "param": param, "code": code}
        self.json({"error": error}, status, **headers)

    def event(self, choices, **fields):
        chunk = {"id": f"chatcmpl-{self.label}", "object": "chat.completion.chunk", "created": 1}
        chunk |= {"model": self.body["model"], "choices": choices, **fields}
        return f"data: {json.dumps(chunk, ensure_ascii=False)}\n\n".encode()

    def delta(self, finish=None, index=0, **delta):
        return self.event([{"index": index, "delta": delta, "finish_reason": finish}])

    def begin(self, *words):
        self.head()
        self.write(self.delta(role="assistant", content=""))
        for word in words:
            self.write(self.delta(content=word))

    def end(self, finish="stop", usage=USAGE):
        self.write(self.delta(finish))
        if usage and self.body.get("stream_options", {}).get("include_usage"):
            self.write(self.event([], usage=usage, vendor_note="kept"))
        self.write(b"data: [DONE]\n\n")
        self.write(b"")

    async def stall(self):
        with contextlib.suppress(ConnectionError):
            await self.reader.read()
        self.closed.set()


class Behaviours:
    def __init__(self):
        self._asked = set()

    async def good(self, to):
        if to.path == "embeddings":
            return to.json(_embeddings(to.body))
        if to.body.get("tools"):
            to.begin()
            for piece in TOOL_PIECES:
                to.write(to.delta(tool_calls=[piece]))
            return to.end("tool_calls")
        to.begin(*(['{"river"', ': "Nile"}'] if to.body.get("response_format") else WORDS))
        for index in range(1, to.body.get("n") or 1):
            to.write(to.delta("stop", index, role="assistant", content=f"answer {index}"))
        return to.end()

    async def whole(self, to):
        """Ignores `stream`."""
        message = {"role": "assistant", "content": ANSWER}
        choice = {"index": 0, "message": message, "finish_reason": "stop"}
        fields = {"id": "w", "object": "chat.completion", "created": 1, "model": "m"}
        to.json(fields | {"choices": [choice], "usage": USAGE})

    async def bytewise(self, to):
        """Repeats the role, ends lines with CR LF, and sends each character in pieces."""
        to.head()
        for word in WORDS:
            event = to.delta(role="assistant", content=word).replace(b"\n", b"\r\n")
            cuts = [at for at, byte in enumerate(event) if byte > 127 or byte == 10]
            for start, end in zip([0, *cuts], [*cuts, len(event)], strict=True):
                to.write(event[start:end])
                await asyncio.sleep(0.002)
        to.end()

    async def no_usage(self, to):
        to.begin(*WORDS)
        to.end(usage=None)

    async def strict(self, to):
        """As newer models do, and servers with a small context."""
        if "max_tokens" in to.body:
            words = "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead."
            return to.refuse(400, words, "max_tokens", "unsupported_parameter")
        if to.body["max_completion_tokens"] > 2000:
            return to.refuse(400, "'max_tokens' or 'max_completion_tokens' is too large")
        return await self.good(to)

    async def echo(self, to):
        to.begin(*(f"{word} " for word in to.body["messages"][0]["content"].split()))
        to.end()

    async def slow_first(self, to):
        """Stalls for the first of the endpoints whose labels differ only in the last letter."""
        first = to.label[:-1] not in self._asked
        self._asked.add(to.label[:-1])
        await (to.stall() if first else self.good(to))

    async def silent(self, to):
        await to.stall()

    async def headers_only(self, to):
        to.head()
        await to.stall()

    async def role_only(self, to):
        to.begin()
        await to.stall()

    async def comments(self, to):
        to.head()
        to.write(b": PROCESSING\n\n" * 3)
        await to.stall()

    async def empty(self, to):
        to.begin()
        to.end("length")

    async def down(self, to):
        to.refuse(500, "private words")

    async def limited(self, to):
        to.refuse(429, "slow down", retry_after=600)

    async def wrong_key(self, to):
        to.refuse(400, f"API key not valid: {to.headers.get('authorization')}")

    async def picky(self, to):
        words = f"temperature is over 2, says {to.headers.get('authorization')}"
        to.refuse(400, words, "temperature", "decimal_above_max_value")

    async def html(self, to):
        to.head(kind="text/html")
        to.write(b"<html>Sign in</html>")
        to.write(b"")

    async def pauses(self, to):
        to.begin(*WORDS[:3])
        await to.stall()

    async def resets(self, to):
        to.begin(*WORDS[:3])
        await asyncio.sleep(0.1)
        to.writer.transport.abort()

    async def ends_early(self, to):
        to.begin(*WORDS[:3])
        await asyncio.sleep(0.1)
        to.write(b"")

    async def errs(self, to):
        to.begin(*WORDS[:3])
        await asyncio.sleep(0.1)
        to.write(b'data: {"error": {"message": "overloaded"}}\n\ndata: [DONE]\n\n')
        to.write(b"")


def _embeddings(request):
    """Each vector starts with its input's length."""
    inputs = [request["input"]] if isinstance(request["input"], str) else request["input"]
    data = []
    for index, text in enumerate(inputs):
        vector = [len(text)] + [0.5] * (request.get("dimensions", 3) - 1)
        if request.get("encoding_format") == "base64":
            vector = base64.b64encode(struct.pack(f"<{len(vector)}f", *vector)).decode()
        data.append({"object": "embedding", "index": index, "embedding": vector})
    usage = {"prompt_tokens": 2 * len(inputs), "total_tokens": 2 * len(inputs)}
    return {"object": "list", "model": request["model"], "data": data, "usage": usage}


class Upstream:
    """Use it inside `async with`."""

    def __init__(self, behaviours=None, *, record=True):
        self._behaviours = behaviours or Behaviours()
        self._record = record
        self._exchanges = []

    async def __aenter__(self):
        self._serving = set()
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, backlog=2048)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._serving:
            task.cancel()
        await asyncio.gather(*self._serving, return_exceptions=True)

    def url(self, behaviour, label="any"):
        return f"http://127.0.0.1:{self.port}/{behaviour}/{label}/v1"

    def seen(self, label):
        return [each for each in self._exchanges if each.label == label]

    async def _serve(self, reader, writer):
        self._serving.add(asyncio.current_task())
        try:
            while True:
                first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().split("\r\n")[:-2]
                headers = {k.lower(): v for k, _, v in (line.partition(": ") for line in lines)}
                if not first.startswith("POST"):
                    writer.write(b"HTTP/1.1 404 X\r\ncontent-length: 0\r\n\r\n")
                    continue
                body = json.loads(await reader.readexactly(int(headers["content-length"])))
                _, behaviour, label, _, path = first.split()[1].split("/", 4)
                exchange = Exchange(label, path, headers, body, reader, writer)
                if self._record:
                    self._exchanges.append(exchange)
                await getattr(self._behaviours, behaviour)(exchange)
        except (asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            pass
        finally:
            self._serving.discard(asyncio.current_task())
            writer.close()
