"""What a hire is charged, when prices are known and when costs are private."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hedgebid_marketplace.offline.backtest.trace import Trace, some_of


@dataclass(frozen=True, slots=True)
class Reading:
    """One assumption about what the consumer knows. It holds for every policy alike."""

    mechanism: str
    """The one that hedgebid would run, which names its policy."""
    markup: float
    """What a hire is charged, as a multiple of its cost."""


KNOWN = Reading("posted", 1)
# Under a uniform prior from 0, the mean truthful payment is the virtual cost: twice the cost.
PRIVATE = Reading("wgpa", 2)
READINGS = (KNOWN, PRIVATE)


@dataclass(frozen=True, slots=True)
class Costs:
    """A provider costs its price, or else what its rows record, or else a draw up to `highest`."""

    highest: float = 1.0
    prices: Mapping[str, float] = field(default_factory=dict)

    def draw(self, trace: Trace, random: np.random.Generator) -> dict[str, float]:
        """One market's costs, for the providers that need them."""
        drawn = (self.highest * random.random(len(trace.columns))).tolist()
        return dict(zip(trace.columns, drawn, strict=True))

    def recorded(self, trace: Trace) -> dict[str, float]:
        """The mean cost of each provider that has costs in its rows and no price."""
        return {
            name: float(column.costs.mean())
            for name, column in trace.columns.items()
            if column.costs is not None and name not in self.prices
        }

    def charges(self, costs: Mapping[str, float], reading: Reading) -> dict[str, float]:
        """What a hire is charged at these costs. A price is no secret, so it has no markup."""
        return {name: self.prices.get(name, reading.markup * cost) for name, cost in costs.items()}

    def notes(self, trace: Trace) -> list[str]:
        """Where the costs come from."""
        recorded, notes = self.recorded(trace), []
        if recorded:
            notes.append(
                f"Costs come from the file, with means from {min(recorded.values()):.3g} to "
                f"{max(recorded.values()):.3g}. A hire is charged its row's whole cost, even if "
                "it is cancelled. A row without a cost has its provider's mean."
            )
        if drawn := [n for n in trace.columns if n not in self.prices and n not in recorded]:
            notes.append(
                f"No price or recorded cost, so costs are drawn up to {self.highest:g}: "
                f"{some_of(drawn)}. Pass --price for real ones."
            )
        return notes
