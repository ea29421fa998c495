"""Language models have names such as `meta-llama/Llama-3.1-8B:free`, which no topic can hold."""

import hashlib
import re

from hedgebid_broker.protocol.topics import ID_PATTERN

MAX_MODEL_NAME = 256
_ID = re.compile(ID_PATTERN)
_OTHER = re.compile(r"[^A-Za-z0-9_-]")


def skill_for_model(name: str) -> str:
    """The skill that a model is sold as: its name, if that is a valid skill.

    Otherwise other characters become `-`, and a digest keeps `gpt-4.1` apart from `gpt-4:1`.
    Raises ValueError unless the name has 1 to 256 printable characters.
    """
    if _ID.fullmatch(name):
        return name
    if not (0 < len(name) <= MAX_MODEL_NAME and name.isprintable()):
        raise ValueError(
            f"the model's name {name!r:.80} must have 1 to {MAX_MODEL_NAME} printable characters"
        )
    readable = _OTHER.sub("-", name)[-53:].lstrip("-")
    return f"{readable or 'model'}-{hashlib.sha256(name.encode()).hexdigest()[:10]}"
