"""Compare your own mechanism with the auction, on your own markets."""

from hedgebid.auction import Bidder, Lognormal, Market, UniformPrior
from hedgebid.experiments import BENCHMARKS, compare


def flaky_market(rng, providers):
    prior, bidders = UniformPrior(low=0, high=1), []
    for n in range(providers):
        duration = Lognormal(median=rng.uniform(0.5, 2), sigma=0.6, never=0.1)
        bidders.append(Bidder(id=f"p{n}", bid=rng.random(), cost_prior=prior, duration=duration))
    return Market(value=10, deadline=3, providers=bidders)


def fixed_hedge(market):
    """The two lowest bidders, half a deadline apart, each paid the third bid."""
    first, second, third = sorted(market.providers, key=lambda bidder: bidder.bid)[:3]
    return [(first.id, 0, third.bid), (second.id, market.deadline / 2, third.bid)]


if __name__ == "__main__":
    mechanisms = {"wgpa": BENCHMARKS["wgpa"], "hedge": fixed_hedge}
    cases = [{"providers": 3}, {"providers": 6}]
    results = compare(flaky_market, mechanisms, cases=cases, runs=100)
    for providers, part in results.by("providers").items():
        print(f"{providers} providers: WGPA earns {part.gain('wgpa', over='hedge'):.1f}% more")
