"""Putting a forecast and the bids to the solver, and its solution into an award."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from hedgebid_broker.protocol.messages import Award, BestSingle, PlannedHire, Rules
from hedgebid_broker.protocol.money import MILLION, as_amount
from hedgebid_marketplace.auction import Bidder, CostPrior, Duration, Market, Solution, score, solve
from hedgebid_marketplace.auction.durations import BaseDuration
from hedgebid_marketplace.auction.scoring import still_waiting
from hedgebid_marketplace.learning.history import Floats
from hedgebid_marketplace.service.dispatch.pricing.rounding import Terms

# Fractions of the horizon, 7% apart: a result may come far sooner than its deadline.
_MOMENTS = np.append(0, np.geomspace(1e-6, 1, 200))


class _Remaining(BaseDuration):
    """The further time that a run takes, given that it has had `after` seconds in vain."""

    whole: Any
    after: float

    def _survival(self, times: Floats) -> Floats:
        so_far = float(self.whole.survival(self.after))
        if so_far < 1e-12:
            return np.ones_like(times)  # It has outlasted all that was thought possible.
        return np.asarray(self.whole.survival(np.maximum(times, 0) + self.after) / so_far)


def market_of(
    terms: Terms,
    rules: Rules,
    max_hires: int | None,
    offers: Mapping[str, tuple[int, CostPrior | None]],
    running: Mapping[str, float],
    classes: Sequence[float] | None,
    durations: Mapping[str, Duration | list[Duration]],
) -> Market:
    """The market of the `offers`, beside hires that have been `running` for some seconds."""
    providers = [
        Bidder(id=name, bid=as_amount(cost), cost_prior=prior, duration=durations[name])
        for name, (cost, prior) in offers.items()
    ]
    for name, after in running.items():
        whole = durations[name]
        parts = whole if isinstance(whole, list) else [whole]
        left = [cast(Duration, _Remaining(whole=part, after=after)) for part in parts]
        if classes and len(parts) > 1:
            # A run that is still going is a sign of a hard task.
            still = [float(part.survival(after)) + 1e-12 for part in parts]
            classes = [share * chance for share, chance in zip(classes, still, strict=True)]
        duration = left if len(left) > 1 else left[0]
        providers.append(Bidder(id=name, bid=0, duration=duration, running=True))
    posted = rules.mechanism == "posted"
    return Market(
        value=terms.value,
        deadline=terms.horizon,
        value_curve=terms.curve,
        max_hires=max_hires,
        budget=as_amount(rules.budget) if posted and rules.budget is not None else None,
        classes=classes,
        providers=providers,
    )


def award_of(
    market: Market,
    believed: Market | None,
    rules: Rules,
    costs: Mapping[str, int],
    suspended: tuple[str, ...],
) -> Award:
    """Plan for `market`. If that is hopeful about someone, predict from `believed`."""
    solution = solve(market, mechanism=rules.mechanism)
    posted = rules.mechanism == "posted"
    if believed:
        market, solution = believed, _rescored(believed, solution, posted)
    running = {bidder.id for bidder in market.providers if bidder.running}
    starts = dict.fromkeys(running, 0.0) | {hire.provider: hire.start for hire in solution.plan}
    return Award(
        plan=tuple(
            PlannedHire(
                provider=hire.provider,
                start=hire.start,
                payment=max(
                    costs[hire.provider],
                    0 if posted else min(rules.max_price, round(hire.payment * MILLION)),
                ),
                hire_probability=hire.hire_probability,
            )
            for hire in solution.plan
            if hire.provider not in running
        ),
        success_probability=solution.success_probability,
        virtual_surplus=solution.virtual_surplus,
        expected_spend=solution.expected_spend,
        expected_time=_expected_time(market, starts),
        optimal=solution.optimal,
        best_single=None if running else _best_single(market, posted),
        suspended=suspended,
        bidders=len(market.providers) - len(running),
    )


def planning_cost(bidder: Bidder, posted: bool) -> float:
    """What the planner counts for a hire of this bidder."""
    prior = bidder.cost_prior
    return bidder.bid if posted or not prior else prior.virtual_cost(max(bidder.bid, prior.low))


def _rescored(market: Market, solution: Solution, posted: bool) -> Solution:
    """The same starts and payments, with the figures that they lead to in `market`."""
    scored = score(market, {hire.provider: hire.start for hire in solution.plan})
    chances = scored.hire_probabilities
    spend = sum(chances[hire.provider] * hire.payment for hire in solution.plan)
    virtual_spend = sum(
        chances[each.id] * planning_cost(each, posted)
        for each in market.providers
        if each.id in chances
    )
    return replace(
        solution,
        plan=tuple(
            replace(hire, hire_probability=chances[hire.provider]) for hire in solution.plan
        ),
        success_probability=scored.success_probability,
        virtual_surplus=scored.expected_value - virtual_spend,
        expected_spend=spend,
        expected_revenue=scored.expected_value - spend,
        optimal=False,
    )


def _expected_time(market: Market, starts: Mapping[str, float]) -> float | None:
    if not starts:
        return None
    times = _MOMENTS * market.deadline
    waiting = still_waiting(market, starts, times)
    results = waiting[:-1] - waiting[1:]
    total = results.sum()
    return float(results @ (times[:-1] + times[1:]) / (2 * total)) if total > 0 else None


def _best_single(market: Market, posted: bool) -> BestSingle | None:
    """It is only shown for comparison, so a falling value is summed on a coarse grid."""
    if market.max_hires == 0:
        return None
    times, values = np.array([market.deadline]), np.array([market.value])
    if worth := market.value_curve:
        times = _MOMENTS[1:] * market.deadline
        at, shares = zip((0.0, 1.0), *worth, strict=True)
        values = market.value * np.interp(times, at, shares)
    # A result by each time is worth the value that is lost between it and the next.
    gains = values - np.append(values[1:], 0)
    classes = np.array(market.classes or (1.0,))
    best, most = None, 0.0
    for bidder in market.providers:
        cost = planning_cost(bidder, posted)
        beyond = bidder.cost_prior is not None and bidder.bid > bidder.cost_prior.high
        if beyond or market.value - cost <= most:
            continue
        if isinstance(bidder.duration, BaseDuration):
            done = 1 - bidder.duration.survival(times)
        else:
            done = 1 - classes @ [part.survival(times) for part in bidder.duration] / classes.sum()
        if (surplus := float(done @ gains) - cost) > most:
            most = surplus
            best = BestSingle(
                provider=bidder.id, success_probability=float(done[-1]), virtual_surplus=surplus
            )
    return best
