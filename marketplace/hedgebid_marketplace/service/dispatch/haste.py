"""A value and a cost of delay for a consumer that knows neither the prices nor the speeds.

A fixed `delay_cost` would hire every cheap model at once and never back up a dear one. This one is
in the market's own units. It reads the bids, so it is for posted prices only.
"""

from collections.abc import Iterable

from hedgebid_broker.protocol.money import MAX_AMOUNT, MILLION

_LEAST_VALUE = 10  # times the highest price, so that even that provider is a last resort


def value_and_curve(
    haste: float, prices: Iterable[float], typical: float, horizon: float
) -> tuple[float, tuple[tuple[float, float], ...]]:
    """The value and its curve, such that waiting `typical` seconds costs `haste` backups.

    `prices` are the bids, at least one, and a backup costs the second lowest. `typical` is the
    median time of the fastest bidder. At least half of the value is left at the `horizon`.
    """
    ordered = sorted(max(price, 1 / MILLION) for price in prices)
    delay_cost = haste * ordered[:2][-1] / max(typical, 0.001)
    lost = min(delay_cost * horizon, MAX_AMOUNT / 2)
    value = min(max(2 * lost, _LEAST_VALUE * ordered[-1]), MAX_AMOUNT)
    return value, ((0.0, 1.0), (horizon, 1 - lost / value))
