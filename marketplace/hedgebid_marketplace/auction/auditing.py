"""A check of truthfulness by experiment: try other bids, and see whether any of them pays."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .market import Market
from .mechanisms import prior_of, solve
from .priors import BasePrior, UniformPrior

GAIN_TOLERANCE = 1e-3
"""As a share of the prior's range."""
RISE_TOLERANCE = 1e-2


@dataclass(frozen=True, slots=True, kw_only=True)
class Audit:
    """What one provider could gain by lying, as far as a sweep of its bid shows."""

    provider: str
    gain: float
    """The most that a lie adds to expected profit: by bidding `lie` when the cost is `cost`."""
    cost: float
    lie: float
    rise: float
    """The most that the hire probability grows: from a bid of `rise_from` to one of `rise_to`."""
    rise_from: float
    rise_to: float
    passed: bool
    """The gain is at most 0.1% of the prior's range, and the rise at most 0.01."""


def audit(
    market: Market,
    *,
    planner: str = "auto",
    mechanism: str = "wgpa",
    steps: int = 100,
    providers: Iterable[str] | None = None,
) -> Iterator[Audit]:
    """Sweep each provider's bid over its prior in `steps` steps, with the other bids fixed.

    Every bid of the sweep, and the provider's own, is taken in turn for its true cost.

    Args:
        market: The market to try.
        planner: As for `solve`.
        mechanism: As for `solve`. Under `posted`, a bid with no prior is swept up to the value.
        steps: One auction is solved for each step and provider.
        providers: The ids to sweep. By default all.

    Raises:
        ValueError: `steps` is below 1, or a provider is unknown. `solve`'s errors come as the
            results are read.
    """
    if steps < 1:
        raise ValueError("steps must be at least 1")
    positions = {bidder.id: position for position, bidder in enumerate(market.providers)}
    chosen = list(positions if providers is None else providers)
    if unknown := [name for name in chosen if name not in positions]:
        raise ValueError(f"the market has no provider {unknown[0]!r}")
    return (_sweep(market, positions[name], planner, mechanism, steps) for name in chosen)


def _sweep(market: Market, position: int, planner: str, mechanism: str, steps: int) -> Audit:
    bidders = list(market.providers)
    bidder = bidders[position]
    if bidder.cost_prior is None and mechanism == "posted" and not bidder.running:
        # Nothing bounds a posted price, but nobody is hired for more than the value.
        prior: BasePrior = UniformPrior(low=0, high=max(market.value, bidder.bid))
    else:
        prior = prior_of(bidder)
    own = min(max(bidder.bid, prior.low), prior.high)
    bids = np.unique(np.append(np.linspace(prior.low, prior.high, steps + 1), own))
    chances, payments = np.zeros(len(bids)), np.zeros(len(bids))
    for k, bid in enumerate(bids.tolist()):
        bidders[position] = bidder.model_copy(update={"bid": bid})
        changed = market.model_copy(update={"providers": tuple(bidders)})
        for hire in solve(changed, planner=planner, mechanism=mechanism).plan:
            if hire.provider == bidder.id:
                chances[k], payments[k] = hire.hire_probability, hire.payment

    profits = chances * (payments - bids[:, None])
    gains = profits - profits.diagonal()[:, None]
    cost, lie = np.unravel_index(gains.argmax(), gains.shape)
    higher = int((chances - np.minimum.accumulate(chances)).argmax())
    lower = higher - int(chances[higher::-1].argmin())
    gain, rise = float(gains[cost, lie]), float(chances[higher] - chances[lower])
    return Audit(
        provider=bidder.id,
        gain=gain,
        cost=float(bids[cost]),
        lie=float(bids[lie]),
        rise=rise,
        rise_from=float(bids[lower]),
        rise_to=float(bids[higher]),
        passed=gain <= GAIN_TOLERANCE * (prior.high - prior.low) and rise <= RISE_TOLERANCE,
    )
