"""Carries out the dispatch rules: counts places, and holds each task's rounds in their turn.

A skill has one auction in progress at most, so each is among the places that are really free.
"""

import asyncio
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import Award
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.active import ActiveTask, Condition, Holdings
from hedgebid_marketplace.service.dispatch.bidders import Bidders, Round
from hedgebid_marketplace.service.dispatch.pricing import AuctionInput, Pricer
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.dispatch.rounds import auction_input
from hedgebid_marketplace.service.observer import Observer
from hedgebid_marketplace.service.workers import Workers
from hedgebid_marketplace.task import (
    Deserted,
    Effects,
    Event,
    GivenUp,
    Placed,
    Shed,
    Solved,
    Surroundings,
    Task,
)
from hedgebid_marketplace.task.dispatch import Dispatch, PlaceCounts, head_start, review_after
from hedgebid_marketplace.task.pace import Pace

_MOST_AT_ONCE = 32  # decisions before the event loop gets its turn

log = get_logger("auctioneer")


class Load(NamedTuple):
    """Of one skill. Providers that do not list their places are in neither of the last two."""

    waiting: int
    running: int
    places: int


class Dispatcher(Surroundings):
    """`recalled` counts a skill's tasks that wait for providers whose bids hold a place."""

    def __init__(
        self,
        *,
        holdings: Holdings,
        condition: Condition,
        roster: Roster,
        workers: Workers,
        observers: list[Observer],
        step: Callable[[ActiveTask, Event], None],
        recalled: Callable[[str], int],
    ) -> None:
        self._skills = holdings.skills
        self._recalled = recalled
        self._condition = condition
        self._loop = condition.loop
        self._roster = roster
        self._workers = workers
        self._observers = observers
        self._step = step
        self.places = PlaceCounts()
        self.bidders = Bidders(roster, self.places)
        self._rules = Dispatch(self.places, holdings.tasks, self._pace)
        self._changed: dict[ActiveTask, None] = {}
        self._solving: dict[str, list[Address]] = {}  # by skill, the last places that it may take
        self._soon: asyncio.Handle | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf

    def standing_bids(self, task: Task) -> Literal["none", "too_dear", "some"]:
        standing = self.bidders.audience(task).standing
        if not standing:
            return "none"
        return "some" if standing.priced(task.size, task.rules.max_price).offers else "too_dear"

    def has_place(self, task: Task, provider: Address, *, in_turn: bool) -> bool:
        if self.bidders.is_paused(task.skill, provider.name):
            return False
        if (bid := task.bid_of(provider)) is None or bid.places is None:
            return True  # Its bid promised one.
        if in_turn:
            return provider not in self.places.full
        return self._rules.can_spare(provider, task.key)

    def lacks_place(self, key: str) -> bool:
        return self._rules.has_waited(key)

    def expected_wait(self, skill: str) -> float:
        return self._rules.expected_wait(skill, self._loop.time())

    def load(self, skill: str) -> Load:
        sellers = self._roster.sellers(skill)
        listed = {p: each.listing.places for p, each in sellers.items() if each.listing}
        tasks = self._skills[skill].tasks
        return Load(
            waiting=self._rules.waiting(skill) + self._recalled(skill),
            running=sum(key in tasks for p in listed for key in self.places.running(p)),
            places=sum(self.places.total(provider, usual) for provider, usual in listed.items()),
        )

    def counts(self) -> dict[str, int]:
        waiting = len(self._rules) + len(self._changed)
        return {"waiting": waiting, "solving": len(self._solving), "places": self.places.taken()}

    def note(self, active: ActiveTask, effects: Effects) -> None:
        """Take in what a step did to the task's places and wants."""
        if effects.store:
            self.count_places(active)
        for provider, cause in effects.turned_down:
            self.places.turned_down(provider, cause, self._loop.time())
        if effects.solve:
            self._changed[active] = None
            self.wake()
        elif active.task.wanting_since is None:
            self._rules.stop_waiting(active.key)

    def count_places(self, active: ActiveTask) -> None:
        task, before = active.task, active.places
        if not (before or task.plan):
            return
        holding = [h.address for h in task.plan if h.counted and h.work in ("running", "streaming")]
        for provider in holding:
            if provider not in before:
                bid = task.bid_of(provider)
                self.places.take(provider, (bid and bid.places) or 1, active.key)
        for provider in before:
            if provider not in holding:
                worked = any(h.pay == "paid" and h.address == provider for h in task.plan)
                self.places.give_back(provider, active.key, worked=worked)
                self.wake()
        active.places = tuple(holding)

    def forget(self, active: ActiveTask) -> None:
        self._changed.pop(active, None)
        self._rules.stop_waiting(active.key)
        for provider in active.places:
            self.places.give_back(provider, active.key, worked=False)
            self.wake()
        active.places = ()

    def reconsider(self, tasks: list[ActiveTask], *, after_standstill: bool = False) -> None:
        """The providers that these tasks could go to may have changed."""
        self._changed.update((a, None) for a in tasks if a.task.wanting_since is not None)
        if after_standstill:
            self._rules.forget_rates()
        self.wake()

    def wake(self) -> None:
        """Decide soon: after the messages that have come with this one, and before their commit."""
        if self._soon is None and (self._changed or self._rules):
            self._soon = self._loop.call_soon(self._decide)

    def close(self) -> None:
        for handle in (self._soon, self._timer):
            if handle:
                handle.cancel()

    def _decide(self) -> None:
        self._soon = None
        # While offline nobody can be heard, so nobody is hired or given up on.
        if not self._condition.online:
            return
        now = self._loop.time()
        self.places.pass_time(now)
        for _ in range(_MOST_AT_ONCE):
            self._line_up(now)
            promised = {provider for last in self._solving.values() for provider in last}
            active = (
                self._rules.next_to_serve(now, self._solving, promised) if self._rules else None
            )
            if active is None:
                self._set_timer()
                return
            self._guarded(active, self._serve)
        self.wake()

    def _line_up(self, now: float) -> None:
        while self._changed:
            changed, self._changed = self._changed, {}
            for active in changed:
                if active.current and active.task.wanting_since is not None:
                    self._guarded(active, partial(self._queue, now=now))

    def _queue(self, active: ActiveTask, now: float) -> None:
        task = active.task
        providers = self.bidders.awaited_by(task)
        first_in_line = not (self._rules or self._solving)
        if providers and first_in_line and not providers <= self.places.full:
            self._serve(active)
        elif providers or self.bidders.only_paused(task):
            active.paused |= not providers
            self._rules.wait(active, providers, now)
        else:
            self._rules.stop_waiting(active.key)
            if task.award:
                self._step(active, Shed())
            elif not task.uncalled:
                self._step(active, Deserted())

    def _serve(self, active: ActiveTask) -> None:
        task, now = active.task, self._loop.time()
        waited = self._rules.has_waited(active.key)
        hopeless = waited and self._rules.is_hopeless(active.key, now)
        self._rules.stop_waiting(active.key)
        if hopeless:
            self._step(active, Shed())
            return
        for hire in task.plan:
            if hire.held and self.has_place(task, hire.address, in_turn=True):
                self._step(active, Placed(hire.provider))
                return
        bidders = self.bidders.next_round(task)
        auction = auction_input(
            task, bidders.offers, now - active.origin, self._condition.store_time()
        )
        if auction is None:
            return  # Its deadline's timer is about to end it.
        pricer = active.skill.pricer
        if (award := pricer.reuse(auction)) is not None:
            self._adopt(active, bidders, waited, award, 0.0)
            return
        self._solving[task.skill] = [
            provider
            for name, bid in bidders.offers.items()
            if bid.places
            and self.places.free(provider := Address(name, bid.instance), bid.places) == 1
        ]
        solved = self._workers.in_solver(task.skill, _price, pricer, auction)
        solved.add_done_callback(partial(self._take_solution, active, bidders, waited))

    def _take_solution(
        self,
        active: ActiveTask,
        bidders: Round,
        waited: bool,
        solved: asyncio.Future[tuple[Award, float]],
    ) -> None:
        del self._solving[active.task.skill]
        hired = (hire.provider for hire in active.task.plan if hire.hired_at is not None)
        if any(name in bidders.offers for name in hired):
            # A backup fell due meanwhile. This plan would hire it again, and not count its cost.
            self._changed[active] = None
        elif not solved.cancelled() and active.current:
            # Whatever it came to want meanwhile, this answers it.
            self._rules.stop_waiting(active.key)
            self._guarded(active, lambda _: self._adopt(active, bidders, waited, *solved.result()))
        self.wake()

    def _adopt(
        self, active: ActiveTask, bidders: Round, waited: bool, award: Award, seconds: float
    ) -> None:
        task, review = active.task, None
        for observer in self._observers:
            observer.solved(task, seconds)
        if bidders.full:
            age, running = self._loop.time() - active.origin, task.having("running")
            if award.plan:
                name, start = award.plan[0].provider, award.plan[0].start
                pace = self._pace(active, Address(name, bidders.offers[name].instance))
                if earlier := head_start(task, start, pace):
                    award, start = _moved(award, earlier), start - earlier
                review = start + review_after(task, pace, 0, age + start)
            elif running:
                pace, ran = (
                    self._pace(active, running[-1].address),
                    age - (running[-1].hired_at or 0),
                )
                review = review_after(task, pace, ran, age)
        cause: Literal["place", "paused"] | None = "place" if waited else None
        if active.paused:
            cause, active.paused = "paused", False
        self._step(active, Solved(award, bidders.offers, bidders.full, review, cause))

    def _set_timer(self) -> None:
        at = min(self._rules.next_sweep(), self.places.next_change()) if self._rules else math.inf
        if at < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = at
            self._timer = self._loop.call_at(max(at, self._loop.time()), self._sweep)

    def _sweep(self) -> None:
        # Rounding can put the loop's clock a hair before the time asked for.
        now = max(self._loop.time(), self._timer_at)
        self._timer, self._timer_at = None, math.inf
        if not self._condition.online:
            return
        self.places.pass_time(now)
        for active, provider in self._rules.sweep(now):
            paused = provider is None and self.bidders.only_paused(active.task)
            self._step(active, GivenUp(provider) if provider else Shed(paused))
        self.wake()

    def _guarded(self, active: ActiveTask, work: Callable[[ActiveTask], None]) -> None:
        try:
            work(active)
        except Exception as error:
            log.exception("a task could not be dispatched", task=active.key)
            self._rules.stop_waiting(active.key)
            self._step(active, Solved(Award(error=type(error).__name__), {}))

    def _pace(self, active: ActiveTask, provider: Address) -> Pace:
        task = active.task
        bid = task.bid_of(provider)
        declared = bid.duration if bid else None
        if bid is None and (seller := self._roster.sellers(task.skill).get(provider)):
            standing = seller.listing and seller.listing.standing
            declared = standing.duration if standing else None
        request = task.request
        return active.skill.pricer.pace(
            provider.name, declared, request.task_class, request.stream, task.consumer
        )


def _moved(award: Award, earlier: float) -> Award:
    plan = tuple(hire.model_copy(update={"start": hire.start - earlier}) for hire in award.plan)
    return award.model_copy(update={"plan": plan})


def _price(pricer: Pricer, auction: AuctionInput) -> tuple[Award, float]:
    began = time.perf_counter()
    try:
        award = pricer.price(auction)
    except Exception as error:
        log.exception("the auction could not be solved", task=auction.key)
        award = Award(error=type(error).__name__)
    return award, time.perf_counter() - began
