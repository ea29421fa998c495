"""The market as the operator sees it, on the page and in a terminal. Calls block on the store."""

from typing import Any, get_args

from hedgebid_broker.protocol.messages import Status
from hedgebid_broker.protocol.money import MILLION, as_amount, as_decimal
from hedgebid_marketplace.learning.suspension import Suspensions
from hedgebid_marketplace.store import Store, queries
from hedgebid_marketplace.store.queries import Row
from hedgebid_marketplace.store.tasks import read_task
from hedgebid_marketplace.web.story import story_of

STATUSES = ("bidding", "running", *get_args(Status))
PAGE = 50
RECENT = 1000
MOST_SKILLS = 100
MOST_PROVIDERS = 1000
MOST_ACCOUNTS = 200


class Facts:
    def __init__(self, store: Store) -> None:
        self._database = store.database

    def market(self) -> Row:
        with self._database.reading() as connection:
            now = self._database.now(connection)
            auctioneers = queries.live_auctioneers(connection, now)
            open_tasks = queries.open_tasks(connection)
        online = _online(auctioneers)
        return {
            "auctioneers": [auctioneer["name"] for auctioneer in auctioneers],
            "open_tasks": open_tasks,
            "providers_online": len({name for _, name in online}),
            "skills_offered": sorted({skill for skill, _ in online}),
        }

    def tasks(self, *, limit: int = PAGE, **search: str) -> Row:
        with self._database.reading() as connection:
            rows = queries.search_tasks(connection, limit=limit + 1, **search)
            now = self._database.now(connection)
        listed = [_listed(row, now) for row in rows[:limit]]
        return {"tasks": listed, "more": len(rows) > limit}

    def task(self, key: str) -> Row | None:
        with self._database.reading() as connection:
            rows = queries.task_rows(connection, [key])
            state = read_task(connection, key)
            now = self._database.now(connection)
        if not rows:
            return None
        facts = _listed(rows[0], now) | {"forgotten": state is None}
        return facts | story_of(state) if state else facts

    def providers(self, only: str = "") -> list[Row]:
        """One row for each skill of each provider that is online or was ever hired."""
        with self._database.reading() as connection:
            now = self._database.now(connection)
            online = _online(queries.live_auctioneers(connection, now), only)
            scored = queries.provider_scores(connection, MOST_PROVIDERS, only)
            memos = queries.learner_memos(connection)
        scores = {(row["skill"], row["provider"]): row for row in scored}
        pairs = sorted(online | scores.keys(), key=lambda pair: (pair not in online, pair))
        pairs = sorted(pairs[:MOST_PROVIDERS])
        suspensions = {skill: Suspensions(memos.get(skill)) for skill in dict(pairs)}
        rows = []
        for skill, name in pairs:
            score = scores.get((skill, name), {})
            until = suspensions[skill].until(name, now)
            rows.append(
                {"skill": skill, "provider": name, "online": (skill, name) in online}
                | {"suspended_for": until and until - now}
                | {count: score.get(count, 0) for count in ("hires", "wins", "failures")}
                | {"earned": as_amount(score.get("earned", 0))}
            )
        return rows

    def skills(self, only: str = "") -> list[Row]:
        with self._database.reading() as connection:
            auctioneers = queries.live_auctioneers(connection, self._database.now(connection))
            online = _online(auctioneers, only)
            counts = queries.task_counts(connection, MOST_SKILLS, only)
            offered = sorted({skill for skill, _ in online})[:MOST_SKILLS]
            holders = {skill: one["name"] for one in auctioneers for skill in one["skills"]}
            return [
                {
                    "skill": skill,
                    "auctioneer": holders.get(skill),
                    "providers_online": sum(offer == skill for offer, _ in online),
                    "tasks": counts.get(skill, 0),
                    **_compared(queries.recent_figures(connection, skill, RECENT)),
                }
                for skill in dict.fromkeys([*counts, *offered])
            ]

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
