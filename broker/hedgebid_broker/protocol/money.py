"""Amounts are decimal numbers on the wire and integer millionths in the books."""

from decimal import Decimal

MILLION = 1_000_000
# Fifteen digits, so that every amount survives a trip through a JSON number.
MAX_AMOUNT = 1_000_000_000
# Lower, so that balances, which are sums of prices, stay within 64 bits.
MAX_PRICE = 1_000_000


def millionths_up(amount: float) -> int:
    """For bids: nobody is paid less than they asked."""
    # The nearest is compared as a float, or 0.1 would round up to 0.100001.
    nearest = round(amount * MILLION)
    return nearest + 1 if nearest / MILLION < float(amount) else nearest


def millionths_down(amount: float) -> int:
    """For limits: nobody spends more than they allowed."""
    return -millionths_up(-amount)


def bid_for_size(base: float, rate: float, size: float) -> float:
    """A provider and the auctioneer must get the same amount, or the hire is turned down."""
    # Rounded, or 0.1 + 0.2 would be asked for as 0.300001.
    return round(base + rate * size, 9)


def as_amount(millionths: int) -> float:
    return millionths / MILLION


def as_decimal(millionths: int) -> Decimal:
    return Decimal(millionths).scaleb(-6)
