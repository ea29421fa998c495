"""From a task's result to an OpenAI response. A handler of one's own may answer with plain text."""

import codecs
import contextlib
import time
from typing import Any

from pydantic_core import from_json, to_json

from hedgebid_agents.handlers.openai.completions import Json, as_chunks
from hedgebid_marketplace.web.problems import HttpProblem


def completion_of(result: Any, task: str, model: str) -> Json:
    result = _as_object(result, "choices")
    if isinstance(result, dict) and "choices" in result:
        return result
    text = result.decode(errors="replace") if isinstance(result, bytes) else _as_text(result)
    message = {"role": "assistant", "content": text}
    choice = {"index": 0, "message": message, "finish_reason": "stop"}
    return _head(task, model) | {"object": "chat.completion", "choices": [choice]}


def embeddings_of(pieces: list[Any]) -> Json:
    """Joins a whole result, or a stream's chunks of vectors and of the other fields."""
    response: Json = {"object": "list"}
    vectors: list[Any] = []
    for piece in (_as_object(each, "data") for each in pieces):
        if not (isinstance(piece, dict) and isinstance(piece.get("data", []), list)):
            raise HttpProblem(502, "bad_result", "the result holds no embeddings: check the model")
        response |= piece
        vectors += piece.get("data", [])
    if not vectors:
        raise HttpProblem(502, "bad_result", "the result holds no embeddings: check the model")
    return response | {"data": vectors}


class EventWriter:
    """A stream's chunks as server-sent events. Each is written anew, so none can add an event."""

    def __init__(self, task: str, model: str) -> None:
        self._head = _head(task, model) | {"object": "chat.completion.chunk"}
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._wrote_text = False

    def event(self, chunk: Any) -> bytes:
        if not (isinstance(chunk, dict) and "choices" in chunk):
            text = self._decoder.decode(chunk) if isinstance(chunk, bytes) else _as_text(chunk)
            role = {} if self._wrote_text else {"role": "assistant"}
            self._wrote_text = True
            return self._delta(role | {"content": text}, None)
        # A provider that does not stream gives its whole completion as the only chunk.
        if chunk.get("object") == "chat.completion":
            with contextlib.suppress(ValueError):
                return b"".join(map(event_of, map(to_json, as_chunks(chunk))))
        return event_of(to_json(chunk))

    def end(self) -> bytes:
        return (self._delta({}, "stop") if self._wrote_text else b"") + event_of(b"[DONE]")

    def _delta(self, delta: Json, reason: str | None) -> bytes:
        choice = {"index": 0, "delta": delta, "finish_reason": reason}
        return event_of(to_json(self._head | {"choices": [choice]}))


def event_of(data: bytes) -> bytes:
    return b"data: %b\n\n" % data


def _head(task: str, model: str) -> Json:
    return {"id": f"chatcmpl-{task}", "created": int(time.time()), "model": model}


def _as_object(result: Any, field: str) -> Any:
    """A command or an HTTP endpoint gives its JSON as bytes."""
    if isinstance(result, str | bytes):
        with contextlib.suppress(ValueError):
            found = from_json(result, allow_inf_nan=False)
            if isinstance(found, dict) and field in found:
                return found
    return result


def _as_text(result: Any) -> str:
    return result if isinstance(result, str) else to_json(result).decode()
