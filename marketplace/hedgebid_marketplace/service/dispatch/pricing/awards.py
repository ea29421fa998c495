"""Putting a forecast and the bids to the solver, and its solution into an award."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from hedgebid_broker.protocol.messages import Award, AwardedHire
from hedgebid_broker.protocol.money import MILLION, as_amount
from hedgebid_marketplace.auction import CostPrior, Duration, Market, Solution, UniformPrior, score
from hedgebid_marketplace.auction.durations import BaseDuration
from hedgebid_marketplace.learning import Forecast
from hedgebid_marketplace.learning.history import Floats
from hedgebid_marketplace.service.dispatch.pricing.figures import best_single, expected_time
from hedgebid_marketplace.service.dispatch.pricing.inputs import AuctionInput
from hedgebid_marketplace.service.dispatch.pricing.lineups import Entrant, Lineup, solve
from hedgebid_marketplace.service.dispatch.pricing.rounding import PlanTerms
from hedgebid_marketplace.settings import SkillSettings

Durations = Mapping[str, Duration | list[Duration]]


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


def bids_of(offers: Mapping[str, PricedOffer]) -> dict[str, float]:
    """The bids as amounts."""
    return {name: as_amount(offer.cost) for name, offer in offers.items()}


def lineup_of(
    auction: AuctionInput,
    terms: PlanTerms,
    max_hires: int | None,
    offers: Mapping[str, PricedOffer],
    classes: tuple[float, ...] | None,
    durations: Durations,
) -> Lineup:
    """Those who made the `offers`, beside the task's running hires."""
    entrants = [
        Entrant(name, offer.prior, tuple(each) if isinstance(each, list) else each)
        for name, offer in offers.items()
        for each in (durations[name],)
    ]
    for name, (after, _) in auction.running.items():
        whole = durations[name]
        parts = whole if isinstance(whole, list) else [whole]
        left = tuple(cast(Duration, _Remaining(whole=part, after=after)) for part in parts)
        if classes and len(parts) > 1:
            # A run that is still going is a sign of a hard task.
            still = [float(part.survival(after)) + 1e-12 for part in parts]
            classes = tuple(share * chance for share, chance in zip(classes, still, strict=True))
        entrants.append(Entrant(name, None, left if len(left) > 1 else left[0], running=True))
    budget = auction.rules.budget if auction.rules.mechanism == "posted" else None
    return Lineup(
        terms, max_hires, None if budget is None else as_amount(budget), classes, tuple(entrants)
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
    rules, bids = auction.rules, bids_of(offers)
    lineup = partial(lineup_of, auction, terms, max_hires, offers, forecast.classes)
    believed = planned = lineup(forecast.durations)
    if forecast.believed:
        believed = lineup(forecast.believed)
    if rules.mechanism == "posted" and terms.curve and forecast.refusals:
        roomy = max_hires is None or max_hires >= len(offers)
        if roomy and (rules.budget is None or rules.budget >= sum(o.cost for o in offers.values())):
            planned, bids = _past_refusals(planned, bids, forecast.refusals)
    solution = solve(planned, bids, rules.mechanism)
    payments = {
        hire.provider: max(offer.cost, min(rules.max_price, round(hire.payment * MILLION)))
        if offer.prior
        else offer.cost
        for hire in solution.plan
        if (offer := offers.get(hire.provider))
    }
    if planned is not believed:
        solution = _rescored(_unbid(believed), solution, offers, payments)
    costs = {name: offer.planning_cost for name, offer in offers.items()}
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
        expected_time=expected_time(believed, {h.provider: h.start for h in solution.plan}),
        optimal=solution.optimal,
        best_single=None if auction.running else best_single(believed, costs),
        suspended=suspended,
        bidders=len(offers),
    )


def _past_refusals(
    lineup: Lineup, bids: Mapping[str, float], refusals: Mapping[str, float]
) -> tuple[Lineup, dict[str, float]]:
    """A quick failure brings the next hire forward, so it costs a price and next to no time.

    The solver takes it for a stall, and would back the provider up too soon. So it is shown a
    provider that refuses less and costs more. An auction's payments could not follow this.
    """
    entrants, prices = [], dict(bids)
    for entrant in lineup.entrants:
        share = refusals.get(entrant.name)
        if share and not entrant.running and isinstance(entrant.duration, BaseDuration):
            accepted = cast(Duration, _Unrefused(whole=entrant.duration, refused=share))
            entrants.append(entrant._replace(duration=accepted))
            prices[entrant.name] /= 1 - share
        else:
            entrants.append(entrant)
    return lineup._replace(entrants=tuple(entrants), budget=None), prices


@lru_cache(maxsize=8)
def _unbid(lineup: Lineup) -> Market:
    """For scoring, which reads no bid."""
    return lineup.market({})


def _rescored(
    market: Market, solution: Solution, offers: Mapping[str, PricedOffer], paid: Mapping[str, int]
) -> Solution:
    """The same starts, with the figures that they lead to in `market`."""
    scored = score(market, {hire.provider: hire.start for hire in solution.plan})
    chances = scored.hire_probabilities
    spend = sum(chances[name] * as_amount(payment) for name, payment in paid.items())
    virtual_spend = sum(chances[name] * offers[name].planning_cost for name in paid)
    return Solution(
        plan=tuple(
            replace(hire, hire_probability=chances[hire.provider]) for hire in solution.plan
        ),
        success_probability=scored.success_probability,
        virtual_surplus=scored.expected_value - virtual_spend,
        expected_spend=spend,
        expected_revenue=scored.expected_value - spend,
        optimal=False,
        truthful=solution.truthful,
    )
