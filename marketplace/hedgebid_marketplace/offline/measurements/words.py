"""Column names and keywords, whatever their case, spacing and punctuation."""

import re
import unicodedata

_CAMEL_HUMP = re.compile(r"(?<=[a-z0-9])(?=[A-Z])")
# An undecodable byte stays in its word, or a Windows "µs" would read as "s".
_WORD = re.compile(r"(?:[^\W_]|[\udc80-\udcff])+")


def words(text: str) -> list[str]:
    """``responseTime (ms)`` gives response, time, ms."""
    spaced = _CAMEL_HUMP.sub(" ", unicodedata.normalize("NFKC", text))
    return _WORD.findall(spaced.casefold())


def key(text: str) -> str:
    """The same text for names that differ only in case, spacing and punctuation."""
    return "".join(words(text))
