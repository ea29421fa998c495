"""Runs the demo's tasks, and gathers what happened in each auction."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from hedgebid.tools.demo.scenario import MAX_PRICE, VALUE, DemoTask, Scenario
from hedgebid_agents import Consumer, Outcome
from hedgebid_agents.timing import happens
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import AuctionRecord, Award, HireReport, Progress, decode
from hedgebid_broker.transport.connect import transport_for

_LATE_SECONDS = 0.2


@dataclass
class Sealed:
    """What only the operator may see."""

    bids: dict[str, float] = field(default_factory=dict)
    award: Award = field(default_factory=Award)
    planned_at: float = 0
    decided: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass(frozen=True)
class Auction:
    """One finished task, as its consumer and the operator saw it."""

    task: DemoTask
    sealed: Sealed
    events: list[Progress]
    outcome: Outcome

    @property
    def backups(self) -> list[HireReport]:
        backups = {entry.provider for entry in self.sealed.award.plan if entry.start > 0}
        return [hire for hire in self.outcome.hires if hire.provider in backups]

    @property
    def hired_late(self) -> list[HireReport]:
        """Not the backups that an instant failure brought forward to the start."""
        return [hire for hire in self.backups if hire.at > self.sealed.planned_at + _LATE_SECONDS]

    @property
    def never_needed(self) -> list[str]:
        hired = {hire.provider for hire in self.outcome.hires}
        planned = [entry.provider for entry in self.sealed.award.plan]
        return [name for name in planned if self.outcome.winner and name not in hired]

    @property
    def losers(self) -> list[HireReport]:
        hires = self.outcome.hires if self.outcome.winner else ()
        return [hire for hire in hires if hire.state == "cancelled"]

    def ended_at(self, hire: HireReport) -> float:
        endings = ("answered", "failed", "cancelled")
        ends = (e.at for e in self.events if e.provider == hire.provider and e.event in endings)
        return next(ends, self.outcome.elapsed)


class Spectator:
    """Outsources as a consumer, and watches as the operator."""

    def __init__(self, scenario: Scenario, market: Consumer) -> None:
        self._scenario = scenario
        self.market = market
        self._sealed: defaultdict[str, Sealed] = defaultdict(Sealed)

    async def hold_auction(self, index: int) -> Auction:
        scenario = self._scenario
        wanted = scenario.task(index)
        task = await self.market.submit(
            scenario.skill,
            wanted.payload,
            value=VALUE,
            deadline=scenario.deadline,
            max_price=MAX_PRICE,
            check=wanted.check,
            task_id=f"demo-{index + 1}",
        )
        sealed = self._sealed[task.id]
        sealed.bids = {offer.name: offer.cost for offer in scenario.providers}
        events = [event async for event in task.events()]
        outcome = await (await task.outcome()).receipt()
        await happens(sealed.decided, 1)
        self._sealed.clear()
        return Auction(wanted, sealed, events, outcome)

    def on_connect(self) -> None: ...

    def on_disconnect(self) -> None: ...

    def on_message(self, topic: str, data: bytes) -> None:
        minutes = decode(data)
        if isinstance(minutes, AuctionRecord) and minutes.round == 1:
            sealed = self._sealed[minutes.task.partition(":")[2]]
            sealed.award, sealed.planned_at = minutes.award or Award(), minutes.at
            sealed.decided.set()


@asynccontextmanager
async def open_spectator(scenario: Scenario) -> AsyncIterator[Spectator]:
    """Connect to the demo's market as both a consumer and an observer."""
    observer = transport_for(None, "observer")
    filters = [topics.minutes(scenario.skill)]
    async with Consumer() as market:
        spectator = Spectator(scenario, market)
        await observer.open(spectator, filters=filters)
        try:
            yield spectator
        finally:
            await observer.close()
