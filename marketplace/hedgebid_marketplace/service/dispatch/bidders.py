"""Who a task's next round may be among: its own bids and the standing ones, less those tried."""

from collections.abc import Mapping
from typing import NamedTuple

from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.dispatch.roster import Audience, Roster
from hedgebid_marketplace.service.dispatch.standing import PricedBids
from hedgebid_marketplace.task import Offer, Task
from hedgebid_marketplace.task.dispatch import PlaceCounts


class Round(NamedTuple):
    """The bids that a round is among, and the accounts that are left out for being full."""

    offers: Mapping[str, Offer]  # one for each account that has a free place
    full: tuple[str, ...]


class Bidders:
    def __init__(self, roster: Roster, places: PlaceCounts) -> None:
        self._roster = roster
        self._places = places
        self.paused_skills: frozenset[str] = frozenset()
        self.paused_providers: frozenset[tuple[str, str]] = frozenset()  # a skill or "", and a name

    def audience(self, task: Task) -> Audience:
        posted = task.rules.mechanism == "posted"
        return self._roster.audience(task.skill, task.request, posted=posted)

    def standing(self, task: Task) -> PricedBids:
        return self.audience(task).standing.priced(task.size, task.rules.max_price)

    def is_paused(self, skill: str, name: str) -> bool:
        paused = self.paused_providers
        return skill in self.paused_skills or (skill, name) in paused or ("", name) in paused

    def only_paused(self, task: Task) -> bool:
        """Whether the task has bidders left, and the operator has paused them all."""
        untried = self._untried(task, self.standing(task))
        return bool(untried) and all(self.is_paused(task.skill, name) for name, _ in untried)

    def awaited_by(self, task: Task) -> frozenset[Address]:
        """The providers of whom a free place would let the task get on."""
        standing = self.standing(task)
        if self._is_plain(task):
            return standing.providers
        usable = self._usable(task, standing).keys()
        held = [hire.address for hire in task.plan if hire.held]
        if task.reviewing and not held and task.having("running"):
            return frozenset(provider for provider in usable if provider.name in task.left_out)
        return frozenset((*usable, *(p for p in held if not self.is_paused(task.skill, p.name))))

    def next_round(self, task: Task) -> Round:
        standing, places = self.standing(task), self._places
        if self._is_plain(task) and standing.one_for_each_account:
            full = standing.providers & places.full
            return Round(standing.by_name(full), tuple(sorted(name for name, _ in full)))
        usable = self._usable(task, standing)
        offers: dict[str, Offer] = {}
        for provider, bid in usable.items():
            if bid.places is None or provider not in places.full:
                other = offers.setdefault(provider.name, bid)
                if other is not bid and self._rank(provider.name, bid) < self._rank(
                    provider.name, other
                ):
                    offers[provider.name] = bid
        return Round(offers, tuple(sorted({name for name, _ in usable} - offers.keys())))

    def _rank(self, name: str, bid: Offer) -> tuple[int, int]:
        """Among one account's processes: the cheapest, and then the one with least to do."""
        return bid.cost, len(self._places.running(Address(name, bid.instance)))

    def _is_plain(self, task: Task) -> bool:
        """Whether every standing bid counts and there are no others, as for most tasks."""
        return not (task.bids or task.passed_over or self.paused_skills or self.paused_providers)

    def _usable(self, task: Task, standing: PricedBids) -> dict[Address, Offer]:
        usable = self._untried(task, standing)
        if self.paused_skills or self.paused_providers:
            return {p: bid for p, bid in usable.items() if not self.is_paused(task.skill, p.name)}
        return usable

    def _untried(self, task: Task, standing: PricedBids) -> dict[Address, Offer]:
        out = task.passed_over.union(h.provider for h in task.plan if h.hired_at is not None)
        offers = {
            provider: bid
            for provider, bid in task.offers()
            if not (bid.standing or bid.absent or (bid.released and bid.places is None))
        }
        offers.update(standing.offers)
        return {p: bid for p, bid in offers.items() if p.name not in out} if out else offers
