"""Putting a forecast and the bids to the solver, and its solution into an award."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from hedgebid_broker.protocol.messages import Award, AwardedHire, BestSingle
from hedgebid_broker.protocol.money import MILLION, as_amount
from hedgebid_marketplace.auction import (
    Bidder,
    CostPrior,
    Duration,
    Market,
    Solution,
    UniformPrior,
    score,
    solve,
)
from hedgebid_marketplace.auction.durations import BaseDuration
from hedgebid_marketplace.auction.scoring import still_waiting
from hedgebid_marketplace.learning import Forecast
from hedgebid_marketplace.learning.history import Floats
from hedgebid_marketplace.service.dispatch.pricing.inputs import AuctionInput
from hedgebid_marketplace.service.dispatch.pricing.rounding import PlanTerms
from hedgebid_marketplace.settings import SkillSettings

Durations = Mapping[str, Duration | list[Duration]]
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


class _Unrefused(BaseDuration):
    """The time that a run takes, given that it is not among the share that is `refused`."""

    whole: Any
    refused: float

    def _survival(self, times: Floats) -> Floats:
        return np.asarray((self.whole.survival(times) - self.refused) / (1 - self.refused))


class PricedOffer(NamedTuple):
    """A bid, and the prior that it is judged by unless the price is posted."""

    cost: int
    prior: CostPrior | None

    @property
    def planning_cost(self) -> float:
        """What the planner counts for a hire."""
        bid, prior = as_amount(self.cost), self.prior
        return prior.virtual_cost(max(bid, prior.low)) if prior else bid


def priced_offers(
    auction: AuctionInput, costs: Mapping[str, int], settings: SkillSettings
) -> dict[str, PricedOffer]:
    """The bids that their priors allow, in order of name."""
    offers, max_price = {}, as_amount(auction.rules.max_price)
    for name in sorted(costs.keys() - auction.running.keys()):
        own = settings.providers.get(name)
        if auction.rules.mechanism == "posted":
            offers[name] = PricedOffer(costs[name], None)
            continue
        prior = _prior((own.cost_prior if own else None) or settings.cost_prior, max_price)
        if prior and as_amount(costs[name]) <= prior.high:
            offers[name] = PricedOffer(costs[name], prior)
    return offers


@lru_cache(maxsize=4096)
def _prior(configured: CostPrior | None, max_price: float) -> CostPrior | None:
    if configured is None:
        return UniformPrior(low=0, high=max_price)
    return configured.capped(max_price) if configured.low <= max_price else None


def market_of(
    auction: AuctionInput,
    terms: PlanTerms,
    max_hires: int | None,
    offers: Mapping[str, PricedOffer],
    classes: Sequence[float] | None,
    durations: Durations,
) -> Market:
    """The market of the `offers`, beside the task's running hires."""
    providers = [
        Bidder(id=name, bid=as_amount(cost), cost_prior=prior, duration=durations[name])
        for name, (cost, prior) in offers.items()
    ]
    for name, (after, _) in auction.running.items():
        whole = durations[name]
        parts = whole if isinstance(whole, list) else [whole]
        left = [cast(Duration, _Remaining(whole=part, after=after)) for part in parts]
        if classes and len(parts) > 1:
            # A run that is still going is a sign of a hard task.
            still = [float(part.survival(after)) + 1e-12 for part in parts]
            classes = [share * chance for share, chance in zip(classes, still, strict=True)]
        duration = left if len(left) > 1 else left[0]
        providers.append(Bidder(id=name, bid=0, duration=duration, running=True))
    budget = auction.rules.budget if auction.rules.mechanism == "posted" else None
    return Market(
        value=terms.value,
        deadline=terms.horizon,
        value_curve=terms.curve,
        max_hires=max_hires,
        budget=None if budget is None else as_amount(budget),
        classes=classes,
        providers=providers,
    )


def award_for(
    auction: AuctionInput,
    terms: PlanTerms,
    max_hires: int | None,
    offers: Mapping[str, PricedOffer],
    forecast: Forecast,
    suspended: tuple[str, ...],
) -> Award:
    """Plan with the forecast's durations, and predict with those that it really believes."""
    rules, posted = auction.rules, auction.rules.mechanism == "posted"
    believed = forecast.believed or forecast.durations
    market = planned = market_of(auction, terms, max_hires, offers, forecast.classes, believed)
    roomy = max_hires is None or max_hires >= len(offers)
    roomy &= rules.budget is None or rules.budget >= sum(each.cost for each in offers.values())
    if posted and terms.curve and roomy and forecast.refusals:
        planned = _past_refusals(
            market_of(auction, terms, max_hires, offers, forecast.classes, forecast.durations),
            forecast.refusals,
        )
    elif forecast.believed:
        planned = market_of(auction, terms, max_hires, offers, forecast.classes, forecast.durations)
    solution = solve(planned, mechanism=rules.mechanism)
    payments = {
        hire.provider: max(offer.cost, min(rules.max_price, round(hire.payment * MILLION)))
        if offer.prior
        else offer.cost
        for hire in solution.plan
        if (offer := offers.get(hire.provider))
    }
    if planned is not market:
        solution = _rescored(market, solution, offers, payments)
    return Award(
        plan=tuple(
            AwardedHire(
                provider=hire.provider,
                start=hire.start,
                payment=payments[hire.provider],
                hire_probability=hire.hire_probability,
            )
            for hire in solution.plan
            if hire.provider in payments
        ),
        success_probability=solution.success_probability,
        virtual_surplus=solution.virtual_surplus,
        expected_spend=solution.expected_spend,
        expected_time=_expected_time(market, {h.provider: h.start for h in solution.plan}),
        optimal=solution.optimal,
        best_single=None if auction.running else _best_single(market, offers),
        suspended=suspended,
        bidders=len(offers),
    )


def _past_refusals(market: Market, refusals: Mapping[str, float]) -> Market:
    """A quick failure brings the next hire forward, so it costs a price and next to no time.

    The solver takes it for a stall, and would back the provider up too soon. So it is shown a
    provider that refuses less and costs more. An auction's payments could not follow this.
    """
    providers = []
    for bidder in market.providers:
        share = refusals.get(bidder.id)
        if share and not bidder.running and isinstance(bidder.duration, BaseDuration):
            accepted = _Unrefused(whole=bidder.duration, refused=share)
            changes = {"bid": bidder.bid / (1 - share), "duration": accepted}
            providers.append(bidder.model_copy(update=changes))
        else:
            providers.append(bidder)
    return market.model_copy(update={"providers": tuple(providers), "budget": None})


def _rescored(
    market: Market, solution: Solution, offers: Mapping[str, PricedOffer], paid: Mapping[str, int]
) -> Solution:
    """The same starts, with the figures that they lead to in `market`."""
    scored = score(market, {hire.provider: hire.start for hire in solution.plan})
    chances = scored.hire_probabilities
    spend = sum(chances[name] * as_amount(payment) for name, payment in paid.items())
    virtual_spend = sum(chances[name] * offers[name].planning_cost for name in paid)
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


def _best_single(market: Market, offers: Mapping[str, PricedOffer]) -> BestSingle | None:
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
        cost = offers[bidder.id].planning_cost
        if market.value - cost <= most:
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
