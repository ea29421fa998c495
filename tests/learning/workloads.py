"""Streams of tasks for the live pricer, and an audit of the awards that it gives them."""

import random
from dataclasses import dataclass, replace
from itertools import islice

from hedgebid_marketplace.learning.exploration import draw
from hedgebid_marketplace.service.dispatch.pricing.pricer import _seed
from tests.learning.stages import Desk, offers, rules

MAX_PRICE = 0.5


@dataclass(frozen=True)
class Workload:
    """Providers with standing bids from 0.1 to 0.2, whose runs take about `median` seconds."""

    median: float
    bidders: int = 10
    deadline: float = 30
    delay_cost: float = 0
    stalls: float = 0
    varied: bool = False
    """Whether value and deadline differ from task to task."""
    sized: bool = False
    """Whether every bid does too."""

    def costs(self, size=0):
        return {f"p{n:03}": 0.1 + 0.1 * n / self.bidders + 0.02 * size for n in range(self.bidders)}

    def auctions(self, desk, chance):
        bids, terms = offers(self.costs(), self.median), rules(max_price=MAX_PRICE)
        while True:
            value, deadline = 10, self.deadline
            if self.varied:
                value, deadline = chance.uniform(5, 20), deadline * chance.uniform(0.5, 2)
            if self.sized:
                bids = offers(self.costs(chance.random()), self.median)
            # A task is a little older than its submission by the time that it is priced.
            age = chance.uniform(0, 0.002)
            value -= self.delay_cost * age
            curve = ((value / self.delay_cost, 0.0),) if self.delay_cost else None
            yield desk.lot(bids, value, deadline - 0.05 - age, terms, value_curve=curve)

    def play(self, desk, auction, award, chance):
        """The record of a task that follows its award."""
        seconds = {
            hire.provider: self.median * chance.lognormvariate(0, 0.3)
            if chance.random() >= self.stalls
            else 1e6
            for hire in award.plan
        }
        return desk.play(auction, award, seconds)[0]

    def warmed(self, tasks, seed=0, settings=None):
        """A desk that has priced so many tasks, and the auctions that follow them."""
        desk, chance = Desk(settings, seed=seed), random.Random(seed)
        auctions = self.auctions(desk, chance)
        for _, auction in zip(range(tasks), auctions, strict=False):
            desk.pricer.remember(self.play(desk, auction, desk.award(auction), chance))
        return desk, auctions


PATHS = {
    "in sequence": Workload(0.002, 5, stalls=0.05, varied=True),
    "rounded coarsely": Workload(0.002, 5, delay_cost=0.5, stalls=0.05, varied=True),
    "rounded finely": Workload(1, 3, deadline=4, stalls=0.1),
    "falling value": Workload(1, 3, delay_cost=0.2, stalls=0.1),
    "thrifty, in sequence": Workload(1, 8, stalls=0.05, varied=True),
    "thrifty, on a grid": Workload(1, 8, deadline=4, stalls=0.1, varied=True),
}


def with_draw(auction, low, high):
    """The auction under a key that decides whether it may have a trial."""
    keyed = (replace(auction, key=f"{auction.key}-{number}") for number in range(10_000))
    return next(each for each in keyed if low <= draw(_seed(each)) < high)


def next_auction(workload, desk, auctions, *, trial):
    """The desk and the first auction whose plan a trial changes, or does not, if one comes."""
    chance = random.Random(0)
    for unkeyed in islice(auctions, 60):
        auction = with_draw(unkeyed, *((0, 0.04) if trial else (0.9, 1)))
        before, award = desk.copy(), desk.award(auction)
        if (award.plan != desk.pricer.preview(auction).plan) == trial:
            return before, auction
        desk.pricer.remember(workload.play(desk, auction, award, chance))
    return None


def best_lie(desk, auction, name, factors):
    """The most that the provider expects to gain by another bid, as a share of `MAX_PRICE`.

    Each bid is priced as a live market would, from the same state and the same cached plans.
    """
    cost = auction.bids[name].cost

    def profit(factor):
        bid = replace(auction.bids[name], cost=round(cost * factor))
        award = desk.copy().award(replace(auction, bids=auction.bids | {name: bid}))
        return sum(
            h.hire_probability * (h.payment - cost) for h in award.plan if h.provider == name
        )

    return (max(map(profit, factors)) - profit(1)) / (MAX_PRICE * 1e6)
