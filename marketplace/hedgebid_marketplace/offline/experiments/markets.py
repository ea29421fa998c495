"""The paper's random markets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hedgebid_marketplace.auction import Bidder, Duration, Exponential, Market, UniformPrior
from hedgebid_marketplace.offline.experiments.results import Case

SETTINGS: Sequence[Case] = (
    {"value": 10, "deadline": 3},
    {"value": 4, "deadline": 3},
    {"value": 10, "deadline": 1},
    {"value": 4, "deadline": 1},
)
FEWEST, MOST = 2, 20
_PRIOR = UniformPrior(low=0, high=1)


def title(setting: Case) -> str:
    return f"V = {setting['value']}, D = {setting['deadline']}"


def in_each_setting(parameter: str, levels: Iterable[Any], **fixed: Any) -> list[Case]:
    """A case for each level of a parameter, in each of the paper's settings."""
    return [{**setting, **fixed, parameter: level} for level in levels for setting in SETTINGS]


def market_of(
    costs: Iterable[float], durations: Iterable[Duration], *, value: float, deadline: float
) -> Market:
    """Providers p0, p1, … who bid their true costs, under the prior U[0, 1]."""
    bidders = [
        Bidder(id=f"p{number}", bid=cost, cost_prior=_PRIOR, duration=duration)
        for number, (cost, duration) in enumerate(zip(costs, durations, strict=True))
    ]
    return Market(value=value, deadline=deadline, providers=bidders)


def exponential_market(
    costs: Iterable[float], rates: Iterable[float], *, value: float, deadline: float
) -> Market:
    durations = [Exponential(rate=rate) for rate in rates]
    return market_of(costs, durations, value=value, deadline=deadline)


def random_draws(
    rng: np.random.Generator, providers: int | None, *, ranked: bool = True
) -> tuple[list[float], list[float]]:
    """Costs and rates from U[0, 1], for 2 to 20 providers if their number is not given."""
    size = providers or int(rng.integers(FEWEST, MOST + 1))
    costs, rates = (1 - rng.random((size, 2))).T.tolist()
    return (sorted(costs), sorted(rates)) if ranked else (costs, rates)


def random_market(
    rng: np.random.Generator,
    *,
    value: float,
    deadline: float,
    providers: int | None = None,
    ranked: bool = True,
) -> Market:
    costs, rates = random_draws(rng, providers, ranked=ranked)
    return exponential_market(costs, rates, value=value, deadline=deadline)


def with_bid(market: Market, provider: str, bid: float) -> Market:
    """The market with one provider's bid changed."""
    bidders = tuple(
        bidder.model_copy(update={"bid": bid}) if bidder.id == provider else bidder
        for bidder in market.providers
    )
    return market.model_copy(update={"providers": bidders})
