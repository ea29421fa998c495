"""The auction and the paper's four benchmarks, behind `solve`."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .market import Bidder, Market
from .payments import Offer, price
from .planners import PLANNERS
from .planners.base import Planner
from .planners.simultaneous import Simultaneous
from .planners.single import Single
from .problem import Problem, Schedule
from .solution import PlannedHire, Solution


@dataclass(frozen=True)
class _Request:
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

    With `payments=False` only the plan is made, and the amounts that depend on payments are NaN.
    `seed` draws the pairs of the `pairing` mechanism. Raises `OutOfReach` if the planner cannot
    solve this market.
    """
    if planner not in PLANNERS:
        raise ValueError(f"unknown planner {planner!r}: choose from {', '.join(PLANNERS)}")
    if mechanism not in MECHANISMS:
        raise ValueError(f"unknown mechanism {mechanism!r}: choose from {', '.join(MECHANISMS)}")
    return MECHANISMS[mechanism](_Request(market, PLANNERS[planner], payments, seed))


def _threshold_auction(request: _Request, planner: type[Planner]) -> Solution:
    bidders = _admitted(request.market)
    problem = Problem(request.market, bidders)
    if _is_void(problem):
        return _no_hires(truthful=planner.truthful)
    offers = [Offer(_bid(bidder), bidder.cost_prior) for bidder in bidders]
    virtual_costs = [prior.virtual_cost(bid) for bid, prior in offers]
    costs = np.array(virtual_costs) / problem.money_unit
    if request.payments:
        schedule, payments = price(planner(problem), offers, costs)
    else:
        schedule = planner(problem).plan(costs)
        payments = dict.fromkeys(schedule.hired(), math.nan)
    return _report(request, problem, bidders, schedule, virtual_costs, payments, planner.truthful)


def _pairing(request: _Request) -> Solution:
    """In random pairs, the lower bidder stays, at its partner's bid (Stein et al., 2011)."""
    drawn = sorted(request.market.providers, key=lambda bidder: bidder.id)
    random.Random(request.seed).shuffle(drawn)
    prices = {}
    for pair in zip(drawn[0::2], drawn[1::2], strict=False):
        lower, higher = sorted(pair, key=lambda each: _bid(each) if _in_range(each) else math.inf)
        rival = _bid(higher) if _in_range(higher) else math.inf
        prices[lower.id] = min(rival, lower.cost_prior.high)
    bidders = [bidder for bidder in _admitted(request.market) if bidder.id in prices]
    virtual_costs = [bidder.cost_prior.virtual_cost(_bid(bidder)) for bidder in bidders]
    posted = [prices[bidder.id] for bidder in bidders]
    return _at_known_prices(request, bidders, posted, virtual_costs, request.planner.truthful)


def _full_information(request: _Request) -> Solution:
    """Bids are taken for true costs and paid as they are. It bounds what any auction earns."""
    bidders = _admitted(request.market)
    costs = [_bid(bidder) for bidder in bidders]
    return _at_known_prices(request, bidders, costs, costs, truthful=False)


MECHANISMS: dict[str, Callable[[_Request], Solution]] = {
    "wgpa": lambda request: _threshold_auction(request, request.planner),
    "single": lambda request: _threshold_auction(request, Single),
    "simultaneous": lambda request: _threshold_auction(request, Simultaneous),
    "pairing": _pairing,
    "full-information": _full_information,
}


def _at_known_prices(
    request: _Request,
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
    return _report(request, problem, bidders, schedule, virtual_costs, payments, truthful)


def _bid(bidder: Bidder) -> float:
    return max(bidder.bid, bidder.cost_prior.low)


def _in_range(bidder: Bidder) -> bool:
    return bidder.bid <= bidder.cost_prior.high


def _admitted(market: Market) -> list[Bidder]:
    """Sorted by id, so that neither bids nor the order of arrival break ties."""
    return sorted(filter(_in_range, market.providers), key=lambda bidder: bidder.id)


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
    request: _Request,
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
    return Solution(
        plan=tuple(plan),
        success_probability=success,
        virtual_surplus=request.market.value * success - virtual_spend,
        expected_spend=spend,
        expected_revenue=request.market.value * success - spend,
        optimal=schedule.proven and not (problem.cap_is_ours and len(plan) == problem.cap),
        truthful=truthful,
    )
