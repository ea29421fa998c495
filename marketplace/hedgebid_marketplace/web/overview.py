"""How the market has done over the last hour, day or week. It reads rollups, and never tasks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import get_args

from hedgebid_broker.protocol.messages import Status
from hedgebid_broker.protocol.money import MILLION
from hedgebid_marketplace.store import Store, queries, rollups
from hedgebid_marketplace.store.queries import Row
from hedgebid_marketplace.store.rollups import ALL_SKILLS, SPANS, Rollup
from hedgebid_marketplace.store.schema import UNREADABLE
from hedgebid_marketplace.web.facts import MOST_SKILLS, suspensions
from hedgebid_marketplace.web.figures import percent, seconds

OUTCOMES = (*get_args(Status), UNREADABLE)

# Advice is given once it concerns this many tasks, and this share of them.
_AT_LEAST, _SHARE = 3, 0.2
_MOST_SUSPENDED = 10


def overview(store: Store, span: str, skill: str = ALL_SKILLS) -> Row:
    """Charts and totals for one skill or all, and a row for each skill. `span` is in SPANS."""
    width, shown = SPANS[span]
    with store.database.reading() as connection:
        now = store.database.now(connection)
        first = rollups.first_start(now, width, shown)
        loads = queries.loads(queries.live_auctioneers(connection, now))
        names = list(dict.fromkeys([*queries.task_counts(connection, MOST_SKILLS), *loads]))
        listed = [skill] if skill else names[:MOST_SKILLS]
        periods = queries.periods(connection, width, first, skill, listed)
        waiting = rollups.by_period(queries.uncounted(connection), now)
        suspended = sorted(suspensions(connection, now, skill).items())[:_MOST_SUSPENDED]
    for (of_width, name, start), rollup in waiting.items():
        if of_width == width and (name == skill or name in listed):
            periods[name][start].add(rollup)
    starts = range(first, first + shown * width, width)
    for name in loads.keys() & listed:
        periods[name][starts[-1]].add(rollups.sample_of(loads[name]))
    drawn = [periods[skill].get(start) or Rollup() for start in starts]
    whole = _sum(periods[skill])
    rows = [_of_skill(name, _sum(periods[name]), loads.get(name)) for name in listed]
    return {
        "width": width,
        "starts": list(starts),
        "outcomes": {name: [one.sums.get(name, 0) for one in drawn] for name in OUTCOMES},
        "median": [one.percentile(0.5) for one in drawn],
        "p99": [one.percentile(0.99) for one in drawn],
        "spent": [one.sums.get("spent", 0) / MILLION for one in drawn],
        "backup_spend": [one.sums.get("backup_spend", 0) / MILLION for one in drawn],
        **_load([periods[name] for name in listed], starts),
        "total": _totals(whole) | {"median": whole.percentile(0.5), "p99": whole.percentile(0.99)},
        "skills": [row for row in rows if row["tasks"] or row["load"]],
        "names": sorted(names),
        "suspended": [
            {"skill": of_skill, "provider": name, "why": why}
            for (of_skill, name), (_, why) in suspended
        ],
    }


def _sum(periods: Mapping[int, Rollup]) -> Rollup:
    whole = Rollup()
    for rollup in periods.values():
        whole.add(rollup)
    return whole


def _load(skills: list[defaultdict[int, Rollup]], starts: range) -> Row:
    """Each skill's peak of tasks waiting and its mean places, summed. None while unserved."""
    series: dict[str, dict[int, float]] = {"waiting": {}, "running": {}, "places": {}}
    for periods in skills:
        for start, rollup in periods.items():
            if samples := rollup.sums.get("samples"):
                for name, points in series.items():
                    amount = rollup.sums[name] / (1 if name == "waiting" else samples)
                    points[start] = points.get(start, 0) + amount
    return {name: [points.get(start) for start in starts] for name, points in series.items()}


def _totals(whole: Rollup) -> Row:
    counts = ("completed", "hires", "backup_wins", "unrivalled", "queued", "queued_seconds")
    return (
        {"tasks": whole.tasks}
        | {name: whole.sums.get(name, 0) for name in counts}
        | {n: whole.sums.get(n, 0) / MILLION for n in ("spent", "backup_spend", "above_bids")}
    )


def _of_skill(skill: str, whole: Rollup, load: Mapping[str, int] | None) -> Row:
    row = _totals(whole)
    return row | {"skill": skill, "load": load, "advice": list(_advice(row, load))}


def _advice(row: Row, load: Mapping[str, int] | None) -> Iterator[Row]:
    enough = max(_AT_LEAST, _SHARE * row["tasks"])
    if row["unrivalled"] >= enough:
        yield {
            "lacks": "rivals",
            "text": f"In {percent(row['unrivalled'] / row['tasks'])} of its tasks the first hire "
            "had no rival, so no other bid held its payment down. Add providers or "
            "places, lower max_price, pin a cost prior, or use posted prices.",
        }
    if row["queued"] >= enough:
        yield {
            "lacks": "places",
            "text": f"{percent(row['queued'] / row['tasks'])} of its tasks waited for a place, "
            f"for {seconds(row['queued_seconds'] / row['queued'])} on average. Add providers, or "
            "raise their concurrency.",
        }
    elif load and load["waiting"] and 0 < load["places"] <= load["running"]:
        yield {
            "lacks": "places",
            "text": f"Tasks waiting now: {load['waiting']}, with {load['running']} of "
            f"{load['places']} places in use. Add providers, or raise their concurrency.",
        }
