"""A market apart from its bids, and solving it with the tables that earlier tasks left."""

import threading
from collections.abc import Hashable, Mapping
from typing import NamedTuple

from hedgebid_marketplace.auction import Bidder, CostPrior, Duration, Market, Solution, mechanisms
from hedgebid_marketplace.auction.mechanisms import THRESHOLD_PLANNERS, ThresholdAuction
from hedgebid_marketplace.service.dispatch.pricing.rounding import PlanTerms

MAX_CELLS, LEAST_CELLS = 1_000_000, 10_000
"""Of kept tables, at about 16 bytes each: in the whole process, and counted for any one auction."""


class Entrant(NamedTuple):
    """A `Bidder` without its bid."""

    name: str
    prior: CostPrior | None
    duration: Duration | tuple[Duration, ...]
    running: bool = False


class Lineup(NamedTuple):
    """A `Market` without its bids."""

    terms: PlanTerms
    max_hires: int | None
    budget: float | None
    classes: tuple[float, ...] | None
    entrants: tuple[Entrant, ...]

    def market(self, bids: Mapping[str, float]) -> Market:
        """A missing bid, such as that of a running hire, is 0."""
        providers = [
            Bidder(id=name, bid=bids.get(name, 0), cost_prior=prior, duration=time, running=running)
            for name, prior, time, running in self.entrants
        ]
        return Market(
            value=self.terms.value,
            deadline=self.terms.horizon,
            value_curve=self.terms.curve,
            max_hires=self.max_hires,
            budget=self.budget,
            classes=self.classes,
            providers=providers,
        )


class _Shelf:
    """The auctions last held. One is taken off while in use, since it has one working space."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._auctions: dict[Hashable, ThresholdAuction] = {}
        self.cells = 0

    def take(self, key: Hashable) -> ThresholdAuction | None:
        with self._lock:
            if auction := self._auctions.pop(key, None):
                self.cells -= _cells(auction)
            return auction

    def put(self, key: Hashable, auction: ThresholdAuction) -> None:
        with self._lock:
            if _cells(auction) <= MAX_CELLS and self._auctions.setdefault(key, auction) is auction:
                self.cells += _cells(auction)
            while self.cells > MAX_CELLS:
                self.cells -= _cells(self._auctions.pop(next(iter(self._auctions))))


def _cells(auction: ThresholdAuction) -> int:
    return max(auction.problem.cells, LEAST_CELLS)


_shelf = _Shelf()


def solve(lineup: Lineup, bids: Mapping[str, float], mechanism: str) -> Solution:
    """What `auction.solve` gives for the market. No bid may be above its prior."""
    planner = THRESHOLD_PLANNERS.get(mechanism)
    # Posted prices shape the tables, and no two tasks have the same running hires.
    if planner is None or any(each.running for each in lineup.entrants):
        return mechanisms.solve(lineup.market(bids), mechanism=mechanism)
    key = lineup, mechanism
    auction = _shelf.take(key) or ThresholdAuction(lineup.market(bids), planner)
    solution = auction.solve(bids)
    _shelf.put(key, auction)
    return solution
