"""Test providers and consumers at message level, with faults and virtual time."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hedgebid.testing.entries import Entry
    from hedgebid.testing.market import Market
    from hedgebid.testing.scripted import ScriptedProvider
    from hedgebid.testing.transcript import Transcript

__all__ = ["Entry", "Market", "ScriptedProvider", "Transcript"]

# pytest imports this package for every suite, so nothing is loaded until it is used.
_MODULES = {
    "Entry": "entries",
    "Market": "market",
    "ScriptedProvider": "scripted",
    "Transcript": "transcript",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
