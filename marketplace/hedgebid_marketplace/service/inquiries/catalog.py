"""One description of a skill, from what its providers say and what its tasks have shown."""

import json
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import select

from hedgebid_broker.protocol.messages import MAX_TEXT, Listing
from hedgebid_broker.protocol.messages.terms import MAX_TAGS, Tag
from hedgebid_broker.protocol.money import as_amount
from hedgebid_broker.protocol.schemas import read_schema, subschemas
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.inquiries.rounding import nearest_rung, significant
from hedgebid_marketplace.settings import SkillSettings
from hedgebid_marketplace.store import Store
from hedgebid_marketplace.store.schema import tasks

RECENT_TASKS = 100
_MOST_TAG_VALUES = 16
_MOST_CONFLICTS = 8
_WORDING = ("title", "description", "examples", "$comment")


class Typical(NamedTuple):
    """Rounded medians over a skill's recent completed tasks."""

    tasks: int = 0
    seconds: float | None = None
    price: float | None = None


def read_typical(store: Store, skill: str) -> Typical:
    """For the store's thread."""
    newest = select(tasks.c.status, tasks.c.elapsed, tasks.c.spent).where(tasks.c.skill == skill)
    newest = newest.order_by(tasks.c.submitted_at.desc()).limit(RECENT_TASKS)
    with store.database.connection() as connection:
        rows = [row for row in connection.execute(newest) if row.status == "completed"]
    if not rows:
        return Typical()
    return Typical(
        tasks=len(rows),
        seconds=significant(statistics.median(row.elapsed or 0 for row in rows), 2),
        # A payment is often a rival's bid, so it is rounded as bids are.
        price=nearest_rung(as_amount(statistics.median_low(row.spent for row in rows))),
    )


def summarise(listings: Mapping[Address, Listing], settings: SkillSettings) -> dict[str, Any]:
    """The fields of a `Description` that come from the live providers' listings."""
    ordered = sorted(listings.items())
    conflicts: list[str] = []
    payload_schema = _agree("payload", ((a.name, x.payload_schema) for a, x in ordered), conflicts)
    result_schema = _agree("result", ((a.name, x.result_schema) for a, x in ordered), conflicts)
    said: dict[str, set[str]] = defaultdict(set)
    for address, listing in ordered:
        if listing.description:
            said[listing.description].add(address.name)
    return {
        "description": max(said, key=lambda text: len(said[text]), default=None),
        "payload_schema": payload_schema,
        "result_schema": result_schema,
        "typical_time": _declared_time(listings.values()),
        "tags": _tags(ordered, settings),
        "conflicts": tuple(text[:MAX_TEXT] for text in conflicts[:_MOST_CONFLICTS]),
    }


def _agree(
    what: str, schemas: Iterable[tuple[str, str | None]], conflicts: list[str]
) -> str | None:
    """The schema that most accounts give. The others are noted in `conflicts`."""
    holders: dict[str, set[str]] = defaultdict(set)
    texts: dict[str, str] = {}
    for name, text in schemas:
        if text is None:
            continue
        try:
            meaning = _meaning(text)
        except ValueError as error:
            conflicts.append(f"the {what} schema of {name} is left out: it {error}")
        else:
            holders[meaning].add(name)
            texts.setdefault(meaning, text)
    if not holders:
        return None
    shown, *others = sorted(holders, key=lambda meaning: -len(holders[meaning]))
    if others:
        differing = ", ".join(sorted({name for meaning in others for name in holders[meaning]}))
        conflicts.insert(
            0,
            f"providers disagree on the {what} schema: this one is from "
            f"{', '.join(sorted(holders[shown])):.800}, and another is from {differing:.800}",
        )
    return texts[shown]


@lru_cache(maxsize=256)
def _meaning(text: str) -> str:
    """The same for schemas that differ only in order and wording. Raises ValueError."""
    schema = read_schema(text)
    for part in subschemas(schema):
        for keyword in _WORDING:
            part.pop(keyword, None)
        if isinstance(part.get("required"), list):
            part["required"].sort(key=str)
    return json.dumps(schema, sort_keys=True)


def _declared_time(listings: Iterable[Listing]) -> float | None:
    medians = []
    for listing in listings:
        declared = bid.duration if (bid := listing.standing or listing.usual) else None
        median = declared.get("median") if isinstance(declared, dict) else declared
        if isinstance(median, int | float):
            medians.append(median)
    return significant(statistics.median(medians), 2) if medians else None


def _tags(
    listings: Iterable[tuple[Address, Listing]], settings: SkillSettings
) -> dict[str, tuple[Tag, ...]]:
    # Keyed by repr, or True and 1 would be one value.
    values: dict[str, dict[str, Tag]] = defaultdict(dict)
    for address, listing in listings:
        own = settings.providers.get(address.name)
        for tag, value in (listing.tags if own is None or own.tags is None else own.tags).items():
            values[tag][repr(value)] = value
    return {
        tag: tuple(value for _, value in sorted(values[tag].items())[:_MOST_TAG_VALUES])
        for tag in sorted(values)[: 2 * MAX_TAGS]
    }
