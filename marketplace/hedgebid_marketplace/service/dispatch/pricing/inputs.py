"""What an auction is solved from: the task's terms, the bids, and their declared durations."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from pydantic import JsonValue, TypeAdapter

from hedgebid_broker.protocol.messages import Rules
from hedgebid_broker.protocol.messages.base import Declared
from hedgebid_broker.protocol.messages.terms import Curve
from hedgebid_marketplace.auction import Duration, Lognormal
from hedgebid_marketplace.task import Offer

# A declared median m stands for a lognormal that is below m/5 or above 5m one time in nine.
DECLARED_SIGMA = 1.0
MAX_NESTING, MAX_COMPONENTS, MAX_VALUES = 4, 32, 4096
"""Limits on a declared duration: mixtures within mixtures, distributions in all, and numbers."""
SMALLEST, LARGEST = 1e-100, 1e100
"""Numbers outside this range, other than 0, can overflow while a duration is evaluated."""
_DURATION: TypeAdapter[Duration] = TypeAdapter(Duration)


@dataclass(frozen=True, slots=True)
class AuctionInput:
    """One auction to solve."""

    key: str
    value: float
    horizon: float
    task_class: str | None
    rules: Rules
    bids: Mapping[str, Offer]  # never changed; with standing bids, often the same object again
    now: float  # on the store's clock
    consumer: str = ""
    stream: bool = False
    # From now on, as shares of `value`, which is what a result is worth now. None: it is level.
    value_curve: Curve | None = None
    # For a later round: the seconds that each running hire has run, with its declared duration.
    running: Mapping[str, tuple[float, Declared | None]] = field(default_factory=dict)
    hired: int = 0  # hires so far. `rules` already have the cap and the budget that are left.
    haste: float | None = None  # at posted prices, in place of `value_curve`
    value_stated: bool = False  # if not, `haste` chooses the value too
    in_chain: bool = False


def declared_duration(declared: Declared | None) -> Duration | None:
    """The distribution that a bid declares: a median in seconds, or a duration as in a market file.

    Raises:
        ValueError: It is no duration, or is too large or too deeply nested.
    """
    if declared is None:
        return None
    if not isinstance(declared, dict):
        return _parsed(declared)
    try:
        return _plain(**declared)  # type: ignore[arg-type]
    except TypeError:  # It holds a list, which cannot be a key.
        return _checked(declared)


@lru_cache(maxsize=1024, typed=True)
def _plain(**declared: JsonValue) -> Duration:
    return _checked(declared)


def _checked(declared: dict[str, JsonValue]) -> Duration:
    _check_size(declared)
    return _parsed(json.dumps(declared))


@lru_cache(maxsize=1024)
def _parsed(declared: float | str) -> Duration:
    if isinstance(declared, str):
        return _DURATION.validate_json(declared)
    return Lognormal(median=max(declared, SMALLEST) if declared > 0 else 0, sigma=DECLARED_SIGMA)


def _check_size(declared: dict[str, JsonValue]) -> None:
    level: list[JsonValue] = [declared]
    values = components = 0
    # Each mixture adds an object and a list. The innermost duration adds those and its numbers.
    for _ in range(2 * MAX_NESTING + 3):
        inner: list[JsonValue] = []
        for each in level:
            if isinstance(each, dict):
                components += 1
                inner += each.values()
            elif isinstance(each, list):
                inner += each
            elif isinstance(each, str):
                if not each.isalpha() or len(each) > 32:
                    raise ValueError("the only text in a duration is the name of its kind")
            elif each and not SMALLEST <= abs(each) <= LARGEST:
                raise ValueError(f"a duration's numbers must be 0, or {SMALLEST} to {LARGEST}")
        values += len(inner)
        if values > MAX_VALUES or components > MAX_COMPONENTS:
            raise ValueError(
                f"a duration may hold at most {MAX_VALUES:,} numbers and {MAX_COMPONENTS} "
                "distributions"
            )
        if not (level := inner):
            return
    raise ValueError(f"a duration may nest at most {MAX_NESTING} mixtures")
