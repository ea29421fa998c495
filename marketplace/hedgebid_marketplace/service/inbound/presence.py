"""Providers coming and going, their listings and their room, and what that means for tasks."""

import asyncio

from cachetools import LRUCache

from hedgebid_broker.protocol import features, topics
from hedgebid_broker.protocol.messages import Hello, Listed, Listing, RollCall, Room, Welcome
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.active import ActiveTask, Condition, Holdings, LeasedSkill
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.outbox import Outbox
from hedgebid_marketplace.service.runner import TaskRunner
from hedgebid_marketplace.task import BidStands, Draining, Left, Returned

_ROLL_CALLS = (1, 5, 20)  # seconds after the first


class Presence:
    def __init__(
        self,
        *,
        max_payload: int,
        holdings: Holdings,
        condition: Condition,
        roster: Roster,
        runner: TaskRunner,
        outbox: Outbox,
    ) -> None:
        self._welcome = Welcome(max_payload=max_payload, features=features.OF_AUCTIONEER)
        self._holdings = holdings
        self._condition = condition
        self._roster = roster
        self._runner = runner
        self._dispatcher = runner.dispatcher
        self._outbox = outbox
        self._changed: set[str] = set()
        self._departed: LRUCache[str, bool] = LRUCache(10_000)
        self._roll_calls: list[asyncio.TimerHandle] = []
        roster.on_change = self._note_change

    def repeat_roll_call(self) -> None:
        """A standing bid hears no calls, so one lost roll call would leave it unknown for good."""
        self.close()
        later, publish = self._condition.loop.call_later, self._outbox.publish
        self._roll_calls = [later(at, publish, topics.MARKET, RollCall()) for at in _ROLL_CALLS]

    def close(self) -> None:
        while self._roll_calls:
            self._roll_calls.pop().cancel()

    def greet(self, agent: Address, hello: Hello) -> None:
        before = self._roster.skills_of(agent)
        self._roster.offer(agent, hello.skills, lists=features.LISTINGS in hello.features)
        self._dispatcher.places.hear_hello(agent)
        self._outbox.tell(agent, self._welcome)
        for name in sorted(before.difference(hello.skills)):
            for active in self._tasks_of(name):
                self._runner.step(active, Draining(agent))
        now, has_left = self._condition.loop.time(), self._departed.pop(agent.name, False)
        for name in hello.skills:
            if skill := self._holdings.skills.get(name):
                # After an outage of the market's own, everybody says hello.
                settled = now >= max(self._condition.settled_at, skill.opened_until)
                if name not in before and (settled or has_left):
                    skill.pricer.restarted(agent.name, self._condition.store_time())
                self.welcome_back(agent, skill)
        self._dispatcher.wake()

    def see_off(self, provider: Address) -> None:
        self._roster.offer(provider, ())
        self._departed[provider.name] = True
        self._dispatcher.places.forget(provider)
        for active in list(self._holdings.tasks.values()):
            if active.task.involves(provider):
                self._runner.step(active, Left(provider))
        # A will can arrive after its sender has reconnected, and then this gets a hello.
        self._outbox.tell(provider, RollCall())

    def take_room(self, provider: Address, room: Room) -> None:
        if self._roster.skills_of(provider) or self._dispatcher.places.running(provider):
            self._dispatcher.places.hear_room(provider, room, self._condition.loop.time())
            self._dispatcher.wake()

    def take_listing(self, provider: Address, name: str, listing: Listing) -> None:
        seller = self._roster.sellers(name).get(provider)
        if seller is None:
            # Only a hello shows that this is no late copy from a provider that has gone.
            self._outbox.tell(provider, RollCall())
            return
        before = seller.listing
        if not self._roster.take_listing(provider, name, listing):
            return
        self._outbox.tell(provider, Listed(skill=name, sequence=listing.sequence))
        self._dispatcher.places.hear_listing(provider, listing.places)
        self._dispatcher.wake()
        if listing == before or (skill := self._holdings.skills.get(name)) is None:
            return
        for active in self._tasks_of(name):
            task = active.task
            if seller.called and task.rules.direct:
                self._offer_to(provider, active)
            elif not seller.called and (task.bidding or provider in task.uncalled):
                self._runner.step(active, BidStands(provider))
        self._runner.recalls.offer_places([provider.name] if skill.tasks else [])

    def ask_for_listings(self, name: str) -> None:
        """The skill's topic has not been heard until now."""
        self._roster.drop_listings(name)
        for provider, seller in self._roster.sellers(name).items():
            if seller.lists:
                self._outbox.tell(provider, Listed(skill=name, sequence=0))

    def welcome_back(self, provider: Address, skill: LeasedSkill) -> None:
        for active in list(skill.tasks.values()):
            if active.task.bid_of(provider):
                self._runner.step(active, Returned(provider))
            else:
                self._offer_to(provider, active)
        self._runner.recalls.offer_places([provider.name])

    def _offer_to(self, provider: Address, active: ActiveTask) -> None:
        task = active.task
        open_to_bids = task.bidding or task.wanting_since is not None
        if open_to_bids and provider in self._dispatcher.bidders.audience(task).expected:
            self._runner.step(active, Returned(provider))

    def _tasks_of(self, name: str) -> list[ActiveTask]:
        skill = self._holdings.skills.get(name)
        return list(skill.tasks.values()) if skill else []

    def _note_change(self, name: str) -> None:
        # Once for many changes, since every task that waits must be looked at.
        if name in self._holdings.skills and name not in self._changed:
            self._changed.add(name)
            self._condition.loop.call_soon(self._reconsider, name)

    def _reconsider(self, name: str) -> None:
        self._changed.remove(name)
        if skill := self._holdings.skills.get(name):
            skill.pricer.offered_by(self._roster.live(name))
            self._dispatcher.reconsider(list(skill.tasks.values()))
