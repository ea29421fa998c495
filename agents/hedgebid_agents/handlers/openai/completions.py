"""A chat completion in its two forms: chunks, and whole. Unknown fields survive both ways."""

from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]

_CONTENT = (
    "content",
    "tool_calls",
    "reasoning_content",
    "reasoning",
    "reasoning_details",
    "refusal",
    "function_call",
    "audio",
    "images",
)
# Servers repeat these in every piece. Other strings in a delta continue the one before.
_LABELS = frozenset(("role", "id", "type", "name", "format"))


def choices_of(response: Json, part: str) -> list[Json]:
    """The choices, each with an `index` and its `part`. Raises ValueError for another shape."""
    choices = response.get("choices") or []
    if not isinstance(choices, list):
        raise ValueError("choices is no list")
    for choice in choices:
        if not isinstance(choice, dict) or type(choice.setdefault("index", 0)) is not int:
            raise ValueError("a choice is no object with a whole number as its index")
        if choice.get(part) is None:
            choice[part] = {}
        elif not isinstance(choice[part], dict):
            raise ValueError(f"a choice's {part} is no object")
    return choices


def content_size(delta: Json) -> int:
    """The characters of real output. A role or an empty string is none."""
    return sum(_characters(delta[name]) or 1 for name in _CONTENT if delta.get(name))


def _characters(value: object) -> int:
    if isinstance(value, dict):
        return sum(_characters(each) for name, each in value.items() if name not in _LABELS)
    if isinstance(value, list):
        return sum(map(_characters, value))
    return len(value) if isinstance(value, str) else 0


def as_chunks(completion: Json) -> list[Json]:
    """The chunks that would have streamed it. Raises ValueError if it is no completion."""
    head = {name: value for name, value in completion.items() if name not in ("choices", "usage")}
    head["object"] = "chat.completion.chunk"
    contents, ends = [], []
    for choice in choices_of(completion, "message"):
        delta = dict(choice["message"])
        if isinstance(calls := delta.get("tool_calls"), list):
            delta["tool_calls"] = [
                call | {"index": index} if isinstance(call, dict) else call
                for index, call in enumerate(calls)
            ]
        rest = {name: value for name, value in choice.items() if name != "message"}
        contents.append(rest | {"delta": delta, "finish_reason": None})
        reason = choice.get("finish_reason") or "stop"
        ends.append({"index": choice["index"], "delta": {}, "finish_reason": reason})
    chunks = [head | {"choices": contents}, head | {"choices": ends}]
    if completion.get("usage"):
        chunks.append(head | {"choices": [], "usage": completion["usage"]})
    return chunks


class Assembler:
    """Joins chunks into the completion that a request without `stream` would have had."""

    def __init__(self) -> None:
        self._head: Json = {}
        self._choices: dict[int, Json] = {}

    def add(self, chunk: Json) -> None:
        """Raises ValueError if it is no chunk."""
        for choice in choices_of(chunk, "delta"):
            index = choice["index"]
            whole = self._choices.setdefault(index, {"message": {"content": None}})
            for name, value in choice.items():
                if name == "delta":
                    _extend(whole["message"], value)
                elif name == "logprobs":
                    _extend(whole, {name: value})
                elif value is not None or name not in whole:
                    whole[name] = value
        for name, value in chunk.items():
            if value or name not in self._head:
                self._head[name] = value

    def completion(self) -> Json:
        choices = [self._choices[index] for index in sorted(self._choices)]
        for choice in choices:
            calls = choice["message"].get("tool_calls")
            for call in calls if isinstance(calls, list) else ():
                if isinstance(call, dict):
                    call.pop("index", None)
        # The padding that hides a chunk's length means nothing in a whole answer.
        self._head.pop("obfuscation", None)
        return self._head | {"object": "chat.completion", "choices": choices}


def _extend(whole: Json, piece: Json) -> None:
    for name, value in piece.items():
        before = whole.get(name)
        if isinstance(value, list):
            if not isinstance(before, list):
                before = whole[name] = []
            for item in value:
                _extend_list(before, item)
        elif isinstance(value, dict) and isinstance(before, dict):
            _extend(before, value)
        elif isinstance(value, str) and isinstance(before, str):
            whole[name] = (before or value) if name in _LABELS else before + value
        elif value is not None or name not in whole:
            whole[name] = value


def _extend_list(items: list[Any], item: object) -> None:
    if isinstance(item, dict) and "index" in item:
        for earlier in reversed(items):
            if isinstance(earlier, dict) and earlier.get("index") == item["index"]:
                # Some servers give every tool call the index 0, and only the id tells them apart.
                if item.get("id") and earlier.get("id") not in (None, "", item["id"]):
                    break
                _extend(earlier, item)
                return
    items.append(item)
