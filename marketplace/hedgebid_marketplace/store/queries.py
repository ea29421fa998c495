"""What the operator reads. Each query is bounded, or reads only an index."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection
from functools import cache
from typing import Any, TypeAlias

from sqlalchemy import Connection, Executable, bindparam, case, func, literal, select, tuple_

from hedgebid_marketplace.store.rollups import (
    ALL_SKILLS,
    ALL_TIME,
    Rollup,
    RollupsByMinute,
    by_minute,
    parsed,
)
from hedgebid_marketplace.store.schema import (
    OPEN,
    SET_ASIDE,
    actions,
    auctioneers,
    balances,
    history,
    learners,
    leases,
    pauses,
    postings,
    rollups,
    scores,
    tallies,
    tasks,
)

Row: TypeAlias = dict[str, Any]

_NEWEST_FIRST = (tasks.c.submitted_at.desc(), tasks.c.key.desc())
_UNENDED = ("bidding", "running")
_LISTED = ("key", "skill", "status", "submitted_at", "winner", "spent", "elapsed", "chain", "fault")
_MOST_UNCOUNTED = 5000


def search_tasks(
    connection: Connection,
    *,
    limit: int,
    text: str = "",
    task_id: str = "",
    skill: str = "",
    status: str = "",
    before: str = "",
    since: int | None = None,
    until: int | None = None,
) -> list[Row]:
    """The newest tasks with `text` in their key that are older than the task `before`.

    `since` and `until` bound the time of submission.
    """
    keys = select(tasks.c.key).order_by(*_NEWEST_FIRST).limit(limit)
    if text:
        # SQLite's LIKE ignores case already, and is several times quicker without `lower`.
        on_sqlite = connection.dialect.name == "sqlite"
        contains = tasks.c.key.contains if on_sqlite else tasks.c.key.icontains
        keys = keys.where(contains(text, autoescape=True))
    if task_id:
        keys = keys.where(tasks.c.key.endswith(f":{task_id}", autoescape=True))
    if skill:
        keys = keys.where(tasks.c.skill == skill)
    if status:
        keys = keys.where(tasks.c.status == status)
    if since is not None:
        keys = keys.where(tasks.c.submitted_at >= since)
    if until is not None:
        keys = keys.where(tasks.c.submitted_at < until)
    if before:
        at = connection.scalar(select(tasks.c.submitted_at).where(tasks.c.key == before)) or 0.0
        mark = tuple_(literal(at, tasks.c.submitted_at.type), literal(before))
        keys = keys.where(tuple_(tasks.c.submitted_at, tasks.c.key) < mark)
    return task_rows(connection, list(connection.scalars(keys)))


def task_rows(connection: Connection, keys: Collection[str]) -> list[Row]:
    """The summaries of these tasks, newest first."""
    listed = select(*(tasks.c[name] for name in _LISTED))
    return _rows(connection, listed.where(tasks.c.key.in_(keys)).order_by(*_NEWEST_FIRST))


def chain_steps(connection: Connection, chain: str, consumer: str, limit: int) -> list[Row]:
    """The summaries of a chain's tasks, oldest first."""
    listed = select(*(tasks.c[name] for name in _LISTED)).filter_by(chain=chain, consumer=consumer)
    return _rows(connection, listed.order_by(tasks.c.submitted_at, tasks.c.key).limit(limit))


def chains_named(connection: Connection, chain: str, consumer: str = "") -> list[str]:
    """For each consumer that has a chain of this id, the key of one of its tasks."""
    query = select(func.min(tasks.c.key)).where(tasks.c.chain == chain).group_by(tasks.c.consumer)
    return list(connection.scalars(query.filter_by(consumer=consumer) if consumer else query))


def open_tasks(connection: Connection) -> int:
    """How many tasks have not ended."""
    unended = tasks.c.status.in_(_UNENDED)
    return connection.scalar(select(func.count()).where(tasks.c.stage == OPEN, unended)) or 0


def set_aside(connection: Connection) -> int:
    """How many tasks are set aside. They are forgotten in time, like any other."""
    return connection.scalar(select(func.count()).where(tasks.c.stage == SET_ASIDE)) or 0


def task_counts(connection: Connection, limit: int, skill: str = "") -> dict[str, int]:
    """For the skills with the most tasks."""
    counts: Counter[str] = Counter()
    for query in _counting():
        counts.update(dict(connection.execute(query).all()))
    if skill:
        return {skill: counts[skill]} if counts[skill] else {}
    return dict(sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:limit])


@cache
def _counting() -> list[Executable]:
    """A task is open, or waits in `tallies`, or has been rolled up."""
    count = func.count()
    return [
        select(tasks.c.skill, count).filter_by(stage=OPEN).group_by(tasks.c.skill),
        select(tallies.c.skill, count).group_by(tallies.c.skill),
        select(rollups.c.skill, rollups.c.tasks).where(
            rollups.c.width == ALL_TIME, rollups.c.skill != ALL_SKILLS
        ),
    ]


def periods(
    connection: Connection, width: int, first: int, timed: str, others: Collection[str]
) -> defaultdict[str, defaultdict[int, Rollup]]:
    """Rollups by skill and start. Only those of the skill `timed` come with their times."""
    times = case((rollups.c.skill == timed, rollups.c.times), else_="")
    query = select(rollups.c.skill, rollups.c.start, rollups.c.tasks, rollups.c.sums, times).where(
        rollups.c.width == width, rollups.c.skill.in_([timed, *others]), rollups.c.start >= first
    )
    found: defaultdict[str, defaultdict[int, Rollup]] = defaultdict(lambda: defaultdict(Rollup))
    for skill, start, *columns in connection.execute(query):
        found[skill][start] = Rollup.parse(*columns)
    return found


def uncounted(connection: Connection) -> RollupsByMinute:
    """The closed tasks that are not in the rollups yet."""
    query = select(tallies.c.skill, tallies.c.submitted_at, tallies.c.tally)
    return by_minute(parsed(connection.execute(query.limit(_MOST_UNCOUNTED))))


def recent_figures(connection: Connection, skill: str, limit: int) -> Row:
    """Means over a skill's newest ended tasks. Only tasks that were planned and left to run
    have a prediction to compare."""
    means = connection.execute(_recent_means(), {"skill": skill, "limit": limit})
    return dict(means.mappings().one())


@cache  # building it takes longer than running it, and holds the GIL
def _recent_means() -> Executable:
    names = ("status", "spent", "elapsed", "predicted_success", "predicted_spend")
    recent = (
        select(*(tasks.c[name] for name in names), tasks.c.predicted_elapsed)
        .where(tasks.c.skill == bindparam("skill"), tasks.c.status.not_in(_UNENDED))
        .order_by(*_NEWEST_FIRST)
        .limit(bindparam("limit"))
        .subquery()
    )
    task = recent.c
    completed = task.status == "completed"
    compared = task.status.not_in(("cancelled", "unawarded")) & task.predicted_success.is_not(None)
    return select(
        func.count().label("recent"),
        func.count().filter(compared).label("compared"),
        func.count().filter(task.status == "unawarded").label("unawarded"),
        func.avg(task.predicted_success).filter(compared).label("predicted_success"),
        func.avg(case((completed, 1), else_=0)).filter(compared).label("success"),
        func.avg(task.predicted_spend).filter(compared).label("predicted_spend"),
        func.avg(task.spent).filter(compared).label("spend"),
        func.avg(task.predicted_elapsed).filter(completed).label("predicted_latency"),
        func.avg(task.elapsed).filter(completed).label("latency"),
    )


def live_auctioneers(connection: Connection, now: float) -> list[Row]:
    """Each with the skills that it serves, and the providers that it knows to be online."""
    served: dict[str, list[str]] = {}
    for lease in connection.execute(select(leases).order_by(leases.c.skill)):
        served.setdefault(lease.holder, []).append(lease.skill)
    alive = select(auctioneers).where(auctioneers.c.expires_at > now).order_by(auctioneers.c.name)
    return [
        {
            "name": row.name,
            "skills": served.get(row.holder, []),
            "roster": json.loads(row.roster or "{}"),
            "load": json.loads(row.load or "{}"),
        }
        for row in connection.execute(alive)
    ]


def loads(live: list[Row]) -> dict[str, dict[str, int]]:
    """Each skill's load, as the auctioneer that serves it last reported."""
    return {s: one["load"][s] for one in live for s in one["skills"] if s in one["load"]}


def current_pauses(connection: Connection) -> list[Row]:
    """Each with who began it, when and why."""
    query = select(pauses.c.skill, pauses.c.provider, actions.c.who, actions.c.at, actions.c.why)
    joined = query.join(actions, actions.c.id == pauses.c.action)
    return _rows(connection, joined.order_by(pauses.c.skill, pauses.c.provider))


def newest_actions(connection: Connection, limit: int, before: int | None = None) -> list[Row]:
    """What operators did before the action of that number."""
    query = select(actions).order_by(actions.c.id.desc()).limit(limit)
    return _rows(connection, query if before is None else query.where(actions.c.id < before))


def provider_scores(connection: Connection, limit: int, skill: str = "") -> list[Row]:
    """Hires, wins, failures and earnings by skill and provider, for the most hired."""
    query = select(scores).order_by(scores.c.hires.desc()).limit(limit)
    return _rows(connection, query.where(scores.c.skill == skill) if skill else query)


def suspension_states(connection: Connection) -> dict[str, str]:
    """Each skill's suspensions, as its learner stored them."""
    query = select(learners.c.skill, learners.c.memo).where(learners.c.memo.is_not(None))
    return dict(connection.execute(query).all())


def newest_record(connection: Connection, skill: str) -> int | None:
    """The number of a skill's newest history record."""
    query = select(func.max(history.c.id)).where(history.c.skill == skill)
    newest: int | None = connection.scalar(query)
    return newest


def largest_balances(connection: Connection, limit: int) -> list[Row]:
    """By size, whatever their sign."""
    query = select(balances).order_by(func.abs(balances.c.amount).desc(), balances.c.account)
    return _rows(connection, query.limit(limit))


def newest_postings(
    connection: Connection, *, limit: int, account: str = "", before: int | None = None
) -> list[Row]:
    """One account's side of each of its transfers, or with no account the payee's side of all."""
    side = postings.c.account == account if account else postings.c.side == "credit"
    query = select(postings).where(side).order_by(postings.c.id.desc()).limit(limit)
    return _rows(connection, query if before is None else query.where(postings.c.id < before))


def _rows(connection: Connection, query: Executable) -> list[Row]:
    return [dict(row) for row in connection.execute(query).mappings()]
