"""The market as the operator sees it, on the page and in a terminal. Calls block on the store."""

from contextlib import suppress
from typing import Any, get_args

from sqlalchemy import Connection

from hedgebid_broker.protocol.messages import Status
from hedgebid_broker.protocol.money import MILLION, as_amount, as_decimal
from hedgebid_marketplace.learning.suspension import Suspensions
from hedgebid_marketplace.store import Store, queries
from hedgebid_marketplace.store.actions import described
from hedgebid_marketplace.store.queries import Row
from hedgebid_marketplace.store.schema import UNREADABLE
from hedgebid_marketplace.store.tasks import cause_of, read_task
from hedgebid_marketplace.task import Task
from hedgebid_marketplace.web.figures import seconds
from hedgebid_marketplace.web.task_detail import detail_of, still_waiting

STATUSES = ("bidding", "running", *get_args(Status), UNREADABLE)
PAGE = 50
RECENT = 1000
MOST_SKILLS = 100
MOST_PROVIDERS = 1000
MOST_ACCOUNTS = 200
MOST_STEPS = 200


class Facts:
    """Each method gives plain data for JSON, and raises StoreError if the database fails."""

    def __init__(self, store: Store) -> None:
        self._database = store.database

    def market(self) -> Row:
        """Who is running, what is in flight, and what needs the operator's eye."""
        with self._database.reading() as connection:
            now = self._database.now(connection)
            auctioneers = queries.live_auctioneers(connection, now)
            open_tasks = queries.open_tasks(connection)
            set_aside = queries.set_aside(connection)
            pauses = queries.current_pauses(connection)
        online = _online(auctioneers)
        return {
            "auctioneers": [auctioneer["name"] for auctioneer in auctioneers],
            "open_tasks": open_tasks,
            "set_aside": set_aside,
            "pauses": [row | {"text": described(row["skill"], row["provider"])} for row in pauses],
            "providers_online": len({name for _, name in online}),
            "skills_offered": sorted({skill for skill, _ in online}),
        }

    def tasks(self, *, limit: int = PAGE, **search: Any) -> Row:
        """A page of tasks. The search is that of `queries.search_tasks`."""
        with self._database.reading() as connection:
            rows = queries.search_tasks(connection, limit=limit + 1, **search)
            now = self._database.now(connection)
        listed = [_listed(row, now) for row in rows[:limit]]
        return {"tasks": listed, "more": len(rows) > limit}

    def task(self, key: str) -> Row | None:
        """One task in full, with the other steps of its chain. None if there is no such key."""
        with self._database.reading() as connection:
            rows = queries.task_rows(connection, [key])
            if not rows:
                return None
            now = self._database.now(connection)
            facts, state = _listed(rows[0], now), None
            try:
                state = None if facts["fault"] else read_task(connection, key)
            except ValueError as error:
                facts["fault"] = f"it cannot be read: {cause_of(error)}"
            consumer, chain = key.partition(":")[0], facts["chain"]
            steps = queries.chain_steps(connection, chain, consumer, MOST_STEPS) if chain else []
            waiting = _still_waiting(connection, now, facts, state)
        facts |= {"forgotten": state is None, "steps": [_listed(step, now) for step in steps]}
        if state:
            facts |= detail_of(state)
            facts["waited"] = " ".join(filter(None, (facts["waited"], waiting))) or None
        return facts

    def chains(self, name: str) -> list[str]:
        """The key of one task of each chain that is called ID or CONSUMER:ID."""
        consumer, _, chain = name.rpartition(":")
        with self._database.reading() as connection:
            return queries.chains_named(connection, chain, consumer)

    def providers(self, only: str = "") -> list[Row]:
        """One row for each skill of each provider that is online, suspended or was ever hired."""
        with self._database.reading() as connection:
            now = self._database.now(connection)
            online = _online(queries.live_auctioneers(connection, now), only)
            scored = queries.provider_scores(connection, MOST_PROVIDERS, only)
            suspended = suspensions(connection, now, only)
            paused = {(row["skill"], row["provider"]) for row in queries.current_pauses(connection)}
        scores = {(row["skill"], row["provider"]): row for row in scored}
        known = online | scores.keys() | suspended.keys()
        pairs = sorted(known, key=lambda pair: (pair not in online, pair))
        pairs = sorted(pairs[:MOST_PROVIDERS])
        rows = []
        for skill, name in pairs:
            score = scores.get((skill, name), {})
            until, reason = suspended.get((skill, name), (None, None))
            rows.append(
                {"skill": skill, "provider": name, "online": (skill, name) in online}
                | {"suspended_for": until and until - now, "suspended_because": reason}
                | {"paused": (skill, name) in paused, "paused_everywhere": ("", name) in paused}
                | {count: score.get(count, 0) for count in ("hires", "wins", "failures")}
                | {"earned": as_amount(score.get("earned", 0))}
            )
        return rows

    def skills(self, only: str = "") -> list[Row]:
        """Each skill with its load now, and what was predicted of its recent tasks."""
        with self._database.reading() as connection:
            auctioneers = queries.live_auctioneers(connection, self._database.now(connection))
            online = _online(auctioneers, only)
            counts = queries.task_counts(connection, MOST_SKILLS, only)
            offered = sorted({skill for skill, _ in online})[:MOST_SKILLS]
            holders = {skill: one["name"] for one in auctioneers for skill in one["skills"]}
            loads = queries.loads(auctioneers)
            paused = [
                row["skill"] for row in queries.current_pauses(connection) if not row["provider"]
            ]
            return [
                {
                    "skill": skill,
                    "paused": skill in paused,
                    "load": loads.get(skill),
                    "auctioneer": holders.get(skill),
                    "providers_online": sum(offer == skill for offer, _ in online),
                    "tasks": counts.get(skill, 0),
                    **_compared(queries.recent_figures(connection, skill, RECENT)),
                }
                for skill in dict.fromkeys([*counts, *offered])
            ]

    def actions(self, *, limit: int = PAGE, before: int | None = None) -> Row:
        """A page of what operators did, newest first."""
        with self._database.reading() as connection:
            rows = queries.newest_actions(connection, limit + 1, before)
        return {"actions": [_told(row) for row in rows[:limit]], "more": len(rows) > limit}

    def ledger(self, *, account: str = "", before: int | None = None) -> Row:
        """Amounts are text, since a balance can have more digits than a JSON number keeps."""
        with self._database.reading() as connection:
            balances = queries.largest_balances(connection, MOST_ACCOUNTS + 1)
            entries = queries.newest_postings(
                connection, limit=PAGE + 1, account=account, before=before
            )
        return {
            "balances": [_exact(row) for row in balances[:MOST_ACCOUNTS]],
            "more_balances": len(balances) > MOST_ACCOUNTS,
            "entries": [_exact(row) for row in entries[:PAGE]],
            "more": len(entries) > PAGE,
        }


def suspensions(
    connection: Connection, now: float, only: str = ""
) -> dict[tuple[str, str], tuple[float | None, str | None]]:
    """By skill and provider, when each current suspension ends, and its reason."""
    found = {}
    for skill, state in queries.suspension_states(connection).items():
        if only in ("", skill):
            with suppress(ValueError):  # The auctioneer that serves the skill reports the damage.
                stored = Suspensions(state)
                for name in stored.suspended(now):
                    found[skill, name] = stored.until(name, now), stored.reason(name)
    return found


def _still_waiting(connection: Connection, now: float, facts: Row, task: Task | None) -> str:
    if task is None or task.ending:
        return ""
    pauses = {(row["skill"], row["provider"]) for row in queries.current_pauses(connection)}
    load = queries.loads(queries.live_auctioneers(connection, now)).get(task.skill)
    return still_waiting(task, facts["age"], (task.skill, "") in pauses, load)


def _online(auctioneers: list[Row], only: str = "") -> set[tuple[str, str]]:
    """Skills and providers. Only a skill's own auctioneer notices who has stopped answering."""
    rosters: dict[str, list[str]] = {}
    for auctioneer in auctioneers:
        rosters |= auctioneer["roster"]
    for auctioneer in auctioneers:
        own = auctioneer["roster"]
        rosters |= {skill: own[skill] for skill in auctioneer["skills"] if skill in own}
    return {
        (skill, name) for skill, names in rosters.items() for name in names if only in ("", skill)
    }


def _listed(row: Row, now: float) -> Row:
    return row | {"spent": as_amount(row["spent"]), "age": max(0.0, now - row["submitted_at"])}


def _told(action: Row) -> Row:
    kind, skill, target = action["kind"], action["skill"], action["target"]
    if kind == "cancel":
        text = f"cancel the task {target}"
    elif kind == "suspend":
        text = f"suspend {target} from {skill} for {seconds(action['seconds'])}"
    elif kind == "lift":
        text = f"lift the suspension of {target} from {skill}"
    else:
        text = f"{kind} {described(skill, target)}"
    return action | {"text": text, "state": "pending" if action["done_at"] is None else "done"}


def _exact(row: Row) -> Row:
    return row | {"amount": f"{as_decimal(row['amount']):f}"}


def _compared(figures: Row) -> Row:
    def pair(name: str, unit: int = 1) -> dict[str, Any]:
        predicted, actual = figures[f"predicted_{name}"], figures[name]
        return {"predicted": predicted, "actual": None if actual is None else float(actual) / unit}

    return {count: figures[count] for count in ("recent", "compared", "unawarded")} | {
        "success": pair("success"),
        "spend": pair("spend", MILLION),
        "latency": pair("latency"),
    }
