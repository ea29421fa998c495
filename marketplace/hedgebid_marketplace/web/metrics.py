"""/metrics. Anyone may read it, so it names no account and holds no bid."""

import asyncio
import contextlib
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.exposition import generate_latest
from prometheus_client.metrics_core import Metric
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from hedgebid_broker.protocol.messages import Cancel, Hire, Message, Status
from hedgebid_broker.protocol.money import as_amount
from hedgebid_marketplace.service import Auctioneer, Observer
from hedgebid_marketplace.store import StoreError, queries
from hedgebid_marketplace.store.tally import tally_of
from hedgebid_marketplace.task import Task
from hedgebid_marketplace.web.reading import Reader

MOST_SKILLS = 100
OTHER = "(other)"  # no skill can have this name
_REFRESH_WITHIN = 1.0
_QUICK = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)
_SLOW = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)


class Metrics(Observer):
    """Adds itself to the auctioneer's observers."""

    def __init__(self, auctioneer: Auctioneer) -> None:
        self._auctioneer = auctioneer
        self._skills: set[str] = set()
        registry = self._registry = CollectorRegistry()

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"hedgebid_{name}", meaning, labels, registry=registry)

        def histogram(
            name: str, meaning: str, buckets: tuple[float, ...], *labels: str
        ) -> Histogram:
            return Histogram(
                f"hedgebid_{name}", meaning, labels, registry=registry, buckets=buckets
            )

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"hedgebid_{name}", meaning, labels, registry=registry)

        self._tasks = counter("tasks_total", "Settled tasks, by outcome.", "skill", "status")
        self._bids = counter("bids_total", "Bids that counted in settled tasks.", "skill")
        self._hires = counter("hires_total", "Hires of settled tasks, by end.", "skill", "state")
        self._spend = counter("spend_total", "Money paid for settled tasks.", "skill")
        self._backup_spend = counter("backup_spend_total", "Money paid to backups.", "skill")
        self._backup_wins = counter("backup_wins_total", "Tasks that a backup won.", "skill")
        self._waiting = gauge("tasks_waiting", "Tasks that wait for a place.", "skill")
        self._running = gauge("places_in_use", "Hires running in listed places.", "skill")
        self._places = gauge("places", "Places that providers list.", "skill")
        self._set_aside = gauge("tasks_set_aside", "Unreadable tasks in the whole store.")
        self._refusals = counter("refusals_total", "Messages that were not acted on.", "code")
        self._durations = histogram(
            "task_duration_seconds", "From submission to result.", _SLOW, "skill"
        )
        self._solves = histogram("solve_duration_seconds", "Planning and pricing a task.", _QUICK)
        self._hire_lateness = histogram(
            "hire_lateness_seconds", "How long after its planned time a hire was sent.", _QUICK
        )
        self._cancel_lateness = histogram(
            "cancel_lateness_seconds", "How long after its cause a cancel was sent.", _QUICK
        )
        gauge("ready", "1 if the auctioneer can take tasks.").set_function(
            lambda: auctioneer.trouble is None
        )
        gauge("tasks_in_flight", "Tasks that this auctioneer is working on.").set_function(
            lambda: 0 if auctioneer.trouble == "not running" else auctioneer.in_flight
        )
        ProcessCollector(namespace="hedgebid", registry=registry)
        for skill in auctioneer.settings.skills:
            self._label(skill, real=True)
        auctioneer.observers.append(self)

    def sent(self, message: Message, lateness: float | None) -> None:
        if lateness is None:
            return
        if isinstance(message, Hire):
            self._hire_lateness.observe(lateness)
        elif isinstance(message, Cancel):
            self._cancel_lateness.observe(lateness)

    def refused(self, code: str) -> None:
        self._refusals.labels(code).inc()

    def solved(self, task: Task, seconds: float) -> None:
        self._solves.observe(seconds)

    def settled(self, task: Task) -> None:
        skill = self._label(task.skill, real=bool(task.bids or task.passes))
        self._tasks.labels(skill, task.status).inc()
        self._bids.labels(skill).inc(max(len(task.bids), (task.award and task.award.bidders) or 0))
        self._spend.labels(skill).inc(as_amount(task.paid))
        if len(task.plan) > 1:
            tally = tally_of(task)
            self._backup_spend.labels(skill).inc(as_amount(tally.backup_spend))
            self._backup_wins.labels(skill).inc(tally.backup_wins)
        for hire in task.plan:
            if hire.hired_at is not None:
                self._hires.labels(skill, hire.work).inc()
        if task.ending and task.ending.status == "completed":
            self._durations.labels(skill).observe(task.ending.at)

    def collect(self) -> list[Metric]:
        """Every series, as a registry would give them."""
        families = list(self._registry.collect())
        for family in families:
            # These would nearly double the series, and the library's switch is process-wide.
            family.samples = [s for s in family.samples if not s.name.endswith("_created")]
        return families

    def route(self) -> Route:
        """Call this on the auctioneer's event loop."""
        market_loop, reader = asyncio.get_running_loop(), Reader()

        async def metrics(_request: Request) -> Response:
            # If the loop or the database is stuck, the scrape gets the last values.
            with contextlib.suppress(TimeoutError, StoreError):
                async with asyncio.timeout(_REFRESH_WITHIN):
                    asked = asyncio.run_coroutine_threadsafe(self._note_load(), market_loop)
                    await asyncio.wrap_future(asked)
                    self._set_aside.set(await reader.read("set aside", self._count_set_aside))
            return Response(generate_latest(self), media_type="text/plain; version=0.0.4")

        return Route("/metrics", metrics)

    async def _note_load(self) -> None:
        totals = dict.fromkeys(self._skills, (0, 0, 0)) | {OTHER: (0, 0, 0)}
        for skill, load in self._auctioneer.load().items():
            label = self._label(skill, real=load.places > 0)
            waiting, running, places = totals.get(label, (0, 0, 0))
            totals[label] = waiting + load.waiting, running + load.running, places + load.places
        for label, (waiting, running, places) in totals.items():
            self._waiting.labels(label).set(waiting)
            self._running.labels(label).set(running)
            self._places.labels(label).set(places)

    def _count_set_aside(self) -> int:
        with self._auctioneer.store.database.reading() as connection:
            return queries.set_aside(connection)

    def _label(self, skill: str, *, real: bool) -> str:
        """A consumer can ask for any name, so only skills that someone offers get a label."""
        if skill not in self._skills:
            if not real or len(self._skills) >= MOST_SKILLS:
                return OTHER
            self._skills.add(skill)
            # From zero, or `rate` would miss the first task of each kind.
            for status in get_args(Status):
                self._tasks.labels(skill, status)
            for series in self._spend, self._backup_spend, self._backup_wins:
                series.labels(skill)
        return skill
