"""From the names in files, and of files, to valid provider ids."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hedgebid_broker.protocol.topics import ID_PATTERN

LONGEST_ID = 64
_NOT_IN_AN_ID = re.compile(r"[^A-Za-z0-9_-]")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
# What llmperf and its leaderboard put around a provider's name.
_LLMPERF_AFFIX = re.compile(r"^llmperf[_-]|_individual_responses$", re.IGNORECASE)
_MODEL_SIZE = re.compile(r"_\d+b$", re.IGNORECASE)


def tidy(label: str) -> str:
    """The same text for labels that look the same."""
    text = unicodedata.normalize("NFC", _COLOUR_CODE.sub("", label)).replace("\0", "")
    return " ".join(text.split()) or label


def provider_ids(labels: Sequence[str]) -> list[str]:
    """A distinct id for each distinct label. A label that is a valid id keeps it."""
    plain = [_plain(label) for label in labels]
    uses = Counter(plain)
    return [
        name if name == label or (name and uses[name] == 1) else _with_digest(name, label)
        for name, label in zip(plain, labels, strict=True)
    ]


def _plain(label: str) -> str:
    if re.fullmatch(ID_PATTERN, label):
        return label
    letters = unicodedata.normalize("NFKD", label)
    unaccented = "".join(each for each in letters if not unicodedata.combining(each))
    name = _NOT_IN_AN_ID.sub("_", unaccented).lstrip("_-")
    return _with_digest(name, label) if len(name) > LONGEST_ID else name


def _with_digest(name: str, label: str) -> str:
    digest = hashlib.sha256(label.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{name[: LONGEST_ID - 9] or 'provider'}-{digest}"


def file_labels(paths: Sequence[Path]) -> list[str]:
    """For files that name no provider: the shortest form of their names that tells them apart."""
    stems = [_LLMPERF_AFFIX.sub("", path.stem) or path.stem for path in paths]
    for labels in (
        [_MODEL_SIZE.sub("", stem) or stem for stem in stems],
        stems,
        [f"{path.absolute().parent.name}-{stem}" for path, stem in zip(paths, stems, strict=True)],
    ):
        if len(set(labels)) == len(paths):
            return labels
    return [str(path) for path in paths]
