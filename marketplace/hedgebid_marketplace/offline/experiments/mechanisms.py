"""The auction and the paper's benchmarks, as functions of a market."""

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

from hedgebid_marketplace.auction import Market, Solution, solve
from hedgebid_marketplace.offline.experiments.scoring import Hire

Mechanism = Callable[[Market], Solution | Iterable[Hire]]


@dataclass(frozen=True)
class Benchmark:
    """One of the solver's mechanisms, as a function of a market."""

    mechanism: str
    pays_thresholds: bool
    """Whether a hire's virtual cost is its expected payment, when costs follow their prior."""

    def __call__(self, market: Market) -> Solution:
        # Seeding from the bids gives each market its own pairs, and the same ones every time.
        seed = zlib.crc32(repr([bidder.bid for bidder in market.providers]).encode())
        return solve(market, mechanism=self.mechanism, seed=seed)


BENCHMARKS: Mapping[str, Benchmark] = MappingProxyType(
    {
        name: Benchmark(name, pays_thresholds=name in ("wgpa", "single", "simultaneous"))
        for name in ("wgpa", "single", "simultaneous", "pairing", "full-information")
    }
)
"""The mechanisms `wgpa`, `single`, `simultaneous`, `pairing` and `full-information`, by name."""
