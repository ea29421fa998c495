"""What answers to inquiries may read of the market."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol.messages import Listing, Submit, TaskTerms
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.active import Condition, Holdings, LeasedSkill
from hedgebid_marketplace.service.dispatch.dispatcher import Dispatcher
from hedgebid_marketplace.service.dispatch.pricing import AuctionInput, Pricer
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.dispatch.rounds import auction_input
from hedgebid_marketplace.service.inbound.rules import rules_for
from hedgebid_marketplace.service.workers import Workers
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import Store
from hedgebid_marketplace.task import Offer, Task, open_task

T = TypeVar("T")
_NO_PAYLOAD = Payload(type="text", data="")


@dataclass(frozen=True)
class MarketView:
    settings: Settings
    store: Store
    _holdings: Holdings
    _condition: Condition
    _roster: Roster
    _dispatcher: Dispatcher
    _workers: Workers

    def in_store(self, call: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        return self._workers.in_store(call, *args)

    def in_solver(self, skill: str, call: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        """In turn with the skill's auctions."""
        return self._workers.in_solver(skill, call, *args)

    def live_skills(self) -> dict[str, frozenset[str]]:
        """Every skill on offer, whoever serves it, with its providers' names."""
        return {skill: self._roster.live(skill) for skill in self._roster.skills()}

    def served_skills(self) -> frozenset[str]:
        return frozenset(self._holdings.skills)

    def is_settling(self, skill: str | None) -> bool:
        """Whether providers, or their listings, may be on their way after a start or takeover."""
        now, served = self._condition.loop.time(), self._holdings.skills.get(skill or "")
        sellers = self._roster.sellers(skill).values() if skill else None
        if not (self._roster.skills() if sellers is None else sellers):
            return now < self._condition.settled_at
        early = now < max(self._condition.settled_at, served.opened_until if served else 0)
        return early and any(each.lists and not each.listing for each in sellers or ())

    def listings(self, skill: str) -> dict[Address, Listing]:
        sellers = self._roster.sellers(skill).items()
        return {provider: each.listing for provider, each in sellers if each.listing}

    def pricer(self, skill: str) -> Pricer:
        return self._served(skill).pricer

    def queue_wait(self, skill: str) -> float:
        """The seconds that a task that came now would wait for a place."""
        return self._dispatcher.expected_wait(skill)

    def recent_bids(self, skill: str) -> Mapping[str, Offer]:
        """Each live account's last answer to a call."""
        sellers = self._roster.sellers(skill).items()
        return {provider.name: each.last_bid for provider, each in sellers if each.last_bid}

    def is_idle(self, skill: str) -> bool:
        """Whether none of its tasks is under way."""
        return not any(each.task.ending is None for each in self._served(skill).tasks.values())

    def task_for(
        self, skill: str, consumer: str, terms: TaskTerms, size: float | None, stream: bool
    ) -> Task:
        """A task with these terms and their defaults, which is never run. Raises Refused."""
        given = {name: getattr(terms, name) for name in TaskTerms.model_fields}
        submit = Submit(task="quote", payload=_NO_PAYLOAD, size=size, stream=stream, **given)
        rules, _ = rules_for(submit, skill, self.settings, self._roster, 0)
        return open_task(Address(consumer, "-"), skill, submit, rules, epoch=0)[0]

    def auction_input(self, task: Task, bid_of: Callable[[Address], Offer]) -> AuctionInput:
        """The task's first auction, among all that its terms admit."""
        skill, posted = task.skill, task.rules.mechanism == "posted"
        audience = self._roster.audience(skill, task.request, posted=posted)
        paused = self._dispatcher.bidders.is_paused
        accounts = {p.name: p for p in sorted(audience.admitted) if not paused(skill, p.name)}
        bids = {name: bid_of(provider) for name, provider in accounts.items()}
        auction = auction_input(task, bids, 0.0, self._condition.store_time())
        assert auction is not None, "a deadline is above 0"
        return auction

    def _served(self, skill: str) -> LeasedSkill:
        if skill not in self._holdings.skills:
            raise Refused("unavailable", "the skill is moving to another auctioneer: ask again")
        return self._holdings.skills[skill]
