"""The auction, posted prices and the paper's four benchmarks, behind `solve`."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .market import Bidder, Market
from .payments import BidWithPrior, price
from .planners import PLANNERS
from .planners.base import Planner
from .planners.simultaneous import Simultaneous
from .planners.single import Single
from .priors import BasePrior, UniformPrior
from .problem import Problem, Schedule
from .scoring import expected_value
from .solution import PlannedHire, Solution

_PAID_ALREADY = BidWithPrior(0.0, UniformPrior(low=0, high=0))
# So that prices of 0.1 and 0.2 fit a budget of 0.3.
_BUDGET_ROUNDING = 1 + 1e-14


@dataclass(frozen=True, slots=True)
class _SolveOptions:
    market: Market
    planner: type[Planner]
    payments: bool
    seed: int


def solve(
    market: Market,
    *,
    planner: str = "auto",
    mechanism: str = "wgpa",
    payments: bool = True,
    seed: int = 0,
) -> Solution:
    """Decide whom to hire, when, and for how much. Equal input gives equal output.

    The searches release the GIL, so `asyncio.to_thread` keeps an event loop responsive.

    Args:
        market: The task and its bids.
        planner: `auto`, `exact`, `fast`, `branch-and-bound` or `paper-heuristic`.
        mechanism: `wgpa` is the truthful auction. `posted` plans on the bids as prices and pays
            them, which is not truthful. `single`, `simultaneous`, `pairing` and
            `full-information` are the paper's benchmarks.
        payments: If False, only the plan is made, and amounts that need payments are NaN.
        seed: Draws the pairs of `pairing`.

    Raises:
        OutOfReach: The planner cannot solve this market. The message names one that can.
        ValueError: A name is unknown, or the mechanism needs a `cost_prior` that is missing.

    Example:
        >>> quick = Bidder(id="a", bid=0.1, duration={"kind": "deterministic", "time": 1})
        >>> market = Market(value=4, deadline=30, delay_cost=0.5, providers=[quick])
        >>> round(solve(market, mechanism="posted").expected_revenue, 6)
        3.4
    """
    if planner not in PLANNERS:
        raise ValueError(f"unknown planner {planner!r}: choose from {', '.join(PLANNERS)}")
    if mechanism not in MECHANISMS:
        raise ValueError(f"unknown mechanism {mechanism!r}: choose from {', '.join(MECHANISMS)}")
    return MECHANISMS[mechanism](_SolveOptions(market, PLANNERS[planner], payments, seed))


class ThresholdAuction:
    """A market's truthful auction, which can be held again at other bids, one at a time.

    It keeps the tables that its planner has made, none of which depends on a bid.
    """

    def __init__(self, market: Market, planner: type[Planner]) -> None:
        self._market, self._bidders = market, _admitted(market)
        self.problem, self._truthful = Problem(market, self._bidders), planner.truthful
        self._planner = None if _is_void(self.problem) else planner(self.problem)

    def solve(self, bids: Mapping[str, float], *, payments: bool = True) -> Solution:
        """`bids` replace the market's own. None may move to or from above its prior."""
        problem, bidders, planner = self.problem, self._bidders, self._planner
        offers = [_offer(bidder, bids.get(bidder.id)) for bidder in bidders]
        if planner is None:
            return _no_hires(truthful=self._truthful)
        virtual_costs = [prior.virtual_cost(bid) for bid, prior in offers]
        costs = np.array([cost / problem.money_unit for cost in virtual_costs])
        if payments:
            schedule, paid = price(planner, offers, costs)
        else:
            schedule = planner.plan(costs)
            paid = dict.fromkeys(schedule.hired(), math.nan)
        return _report(
            self._market, problem, bidders, schedule, virtual_costs, paid, self._truthful
        )


def _threshold_auction(request: _SolveOptions, planner: type[Planner]) -> Solution:
    return ThresholdAuction(request.market, planner).solve({}, payments=request.payments)


def _posted(request: _SolveOptions) -> Solution:
    """Bids are known prices. A prior only shuts out a bid above its top."""
    market = request.market
    budget = math.inf if market.budget is None else market.budget * _BUDGET_ROUNDING
    bidders = [each for each in _admitted(market) if each.running or each.bid <= budget]
    prices = [0.0 if bidder.running else bidder.bid for bidder in bidders]
    problem = Problem(market, bidders, posted=True)
    if _is_void(problem):
        return _no_hires(truthful=False)
    costs = np.array(prices) / problem.money_unit
    schedule = request.planner(problem).plan(costs)
    # Most budgets do not bind, and more planners can do without one.
    if math.fsum(prices[provider] for provider in schedule.hired()) > budget:
        problem = Problem(market, bidders, posted=True, budget=budget)
        schedule = request.planner(problem).plan(costs)
    payments = {provider: prices[provider] for provider in schedule.hired()}
    return _report(market, problem, bidders, schedule, prices, payments, truthful=False)


def _pairing(request: _SolveOptions) -> Solution:
    """In random pairs, the lower bidder stays, at its partner's bid (Stein et al., 2011)."""

    def counted(bidder: Bidder) -> float:
        return _offer(bidder).bid if _in_range(bidder) else math.inf

    providers = request.market.providers
    drawn = sorted((each for each in providers if not each.running), key=lambda each: each.id)
    random.Random(request.seed).shuffle(drawn)
    prices = {each.id: 0.0 for each in providers if each.running}
    for pair in zip(drawn[0::2], drawn[1::2], strict=False):
        lower, higher = sorted(pair, key=counted)
        prices[lower.id] = min(counted(higher), prior_of(lower).high)
    bidders = [bidder for bidder in _admitted(request.market) if bidder.id in prices]
    virtual_costs = [prior.virtual_cost(bid) for bid, prior in map(_offer, bidders)]
    known = [prices[bidder.id] for bidder in bidders]
    return _at_known_prices(request, bidders, known, virtual_costs, request.planner.truthful)


def _full_information(request: _SolveOptions) -> Solution:
    """Bids are taken for true costs and paid as they are. It bounds what any auction earns."""
    bidders = _admitted(request.market)
    costs = [_offer(bidder).bid for bidder in bidders]
    return _at_known_prices(request, bidders, costs, costs, truthful=False)


THRESHOLD_PLANNERS: dict[str, type[Planner]] = {
    "wgpa": PLANNERS["auto"],
    "single": Single,
    "simultaneous": Simultaneous,
}
"""The mechanisms that are a `ThresholdAuction`, and their usual planners."""
MECHANISMS: dict[str, Callable[[_SolveOptions], Solution]] = {
    "wgpa": lambda request: _threshold_auction(request, request.planner),
    "posted": _posted,
    "single": lambda request: _threshold_auction(request, Single),
    "simultaneous": lambda request: _threshold_auction(request, Simultaneous),
    "pairing": _pairing,
    "full-information": _full_information,
}


def _at_known_prices(
    request: _SolveOptions,
    bidders: Sequence[Bidder],
    prices: Sequence[float],
    virtual_costs: Sequence[float],
    truthful: bool,
) -> Solution:
    problem = Problem(request.market, bidders)
    if _is_void(problem):
        return _no_hires(truthful=truthful)
    schedule = request.planner(problem).plan(np.array(prices) / problem.money_unit)
    payments = {provider: prices[provider] for provider in schedule.hired()}
    return _report(request.market, problem, bidders, schedule, virtual_costs, payments, truthful)


def prior_of(bidder: Bidder) -> BasePrior:
    """A bidder's cost prior. Raises ValueError if it has none."""
    if bidder.running:
        return _PAID_ALREADY.prior
    if bidder.cost_prior is None:
        raise ValueError(
            f"provider {bidder.id!r} has no cost_prior. Give it one, or use the mechanism 'posted'"
        )
    return bidder.cost_prior


def _offer(bidder: Bidder, bid: float | None = None) -> BidWithPrior:
    """At its own bid, unless another is given."""
    prior, bid = prior_of(bidder), bidder.bid if bid is None else bid
    return _PAID_ALREADY if bidder.running else BidWithPrior(max(bid, prior.low), prior)


def _in_range(bidder: Bidder) -> bool:
    return bidder.running or bidder.cost_prior is None or bidder.bid <= bidder.cost_prior.high


def _admitted(market: Market) -> list[Bidder]:
    """Running hires, then the rest by id, so that neither bids nor arrival order break ties."""
    return sorted(filter(_in_range, market.providers), key=lambda each: (not each.running, each.id))


def _is_void(problem: Problem) -> bool:
    return not (problem.cap and problem.value and problem.deadline)


def _no_hires(*, truthful: bool) -> Solution:
    return Solution(
        plan=(),
        success_probability=0.0,
        virtual_surplus=0.0,
        expected_spend=0.0,
        expected_revenue=0.0,
        optimal=True,
        truthful=truthful,
    )


def _report(
    market: Market,
    problem: Problem,
    bidders: Sequence[Bidder],
    schedule: Schedule,
    virtual_costs: Sequence[float],
    payments: dict[int, float],
    truthful: bool,
) -> Solution:
    plan = []
    spend = virtual_spend = 0.0
    for provider, payment in payments.items():
        share = float(schedule.starts[provider])
        chance = min(float(schedule.hire_probabilities[provider]), 1.0) if share else 1.0
        # Rounding undoes the error of scaling, so that a start meets a jump in a duration exactly.
        start = float(f"{share * problem.deadline:.14g}")
        plan.append(
            PlannedHire(
                provider=bidders[provider].id, start=start, hire_probability=chance, payment=payment
            )
        )
        spend += chance * payment
        virtual_spend += chance * virtual_costs[provider]
    success = max(1 - schedule.failure, 0.0) if plan else 0.0
    worth = expected_value(market, {hire.provider: hire.start for hire in plan}, success)
    return Solution(
        plan=tuple(plan),
        success_probability=success,
        virtual_surplus=worth - virtual_spend,
        expected_spend=spend,
        expected_revenue=worth - spend,
        optimal=schedule.proven and not (problem.cap_is_ours and len(plan) == problem.cap),
        truthful=truthful,
    )
