"""A value and a cost of delay for a consumer that knows neither the prices nor the speeds.

A fixed `delay_cost` would hire every cheap model at once and never back up a dear one. This one is
in the market's own units. It reads the bids, so it is for posted prices only.
"""

import math
from collections.abc import Sequence
from statistics import fmean

from hedgebid_broker.protocol.messages.terms import Curve
from hedgebid_broker.protocol.money import MAX_AMOUNT, MILLION
from hedgebid_marketplace.task.pace import Pace

# Waiting is free until then, in usual times. Otherwise a haste that cuts the tail would also hire
# everybody at once, for a slightly better median.
_LATE = 1.2
_LATE_IF_UNSURE = 2.2  # A declared time is so broad a guess that it would do the same.
_LONGEST_PLAN = 100  # usual times. A plan's steps grow with its horizon.
_SLOWEST_USUAL = 5  # times the fastest, since a provider that always stalls has no usual time
_LEAST_VALUE = 10  # times the highest price, so that even that provider is a last resort


def hasty_terms(
    haste: float,
    offers: Sequence[tuple[float, Pace]],
    horizon: float,
    value: float | None = None,
) -> tuple[float, float, Curve | None]:
    """The value, horizon and curve to plan on: once late, each usual time costs `haste` backups.

    `offers` are each bidder's price and pace, at least one. A backup counts as the mean of the two
    lowest prices, so a dear one starts later. `value` is the consumer's, if it stated one.
    """
    timed = [(max(price, 1 / MILLION), _usual_time(pace, horizon)) for price, pace in offers]
    prices = sorted(price for price, _ in timed)
    # That of the best buy, for which four times the speed is worth twice the price.
    _, usual = min(timed, key=lambda offer: offer[0] * math.sqrt(offer[1]))
    usual = min(usual, _SLOWEST_USUAL * min(seconds for _, seconds in timed))
    lateness = _LATE if any(pace.known for _, pace in offers) else _LATE_IF_UNSURE
    late, delay_cost = lateness * usual, haste * fmean(prices[:2]) / usual
    horizon = min(horizon, _LONGEST_PLAN * usual)
    lost = delay_cost * max(horizon - late, 0)
    if value is None:
        value = min(max(2 * lost, _LEAST_VALUE * prices[-1]), MAX_AMOUNT)
    if not lost:
        return value, horizon, None
    # Half of the value always stays, so that a late result is still worth a hire.
    lost = min(lost, value / 2)
    return value, horizon, ((late, 1.0), (late + lost / delay_cost, 1 - lost / value))


def _usual_time(pace: Pace, horizon: float) -> float:
    """By which most results have come. Frequent stalls must not pass for usual."""
    usual = min(pace.time_until(0.85), 4 * pace.time_until(0.5), horizon)
    return max(usual, 0.001) if usual > 1e-6 else horizon / 8  # Nothing is declared or known.
