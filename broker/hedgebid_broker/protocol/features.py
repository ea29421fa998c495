"""What an agent says in `hello`, and an auctioneer in `welcome`, that it can do beyond the basics.

A peer is sent only what it can read, so agents and auctioneers of different ages work together.
"""

PLACES = "places"
"""Only a running hire holds a place: `Bid.places`, `Hire.attempt`, `Decline.cause` and `room`."""
LISTINGS = "listings"
"""`listing` and `listed`, which carry standing bids, tags and descriptions."""
DEFAULTS = "defaults"
"""A `submit` may leave out `value` and `deadline`, and may have a `fallback`."""
FALLING_VALUE = "falling_value"
"""The terms `delay_cost` and `value_curve`."""
POSTED = "posted"
"""The mechanism `posted`."""
FILTERS = "filters"
"""The terms `only`, `exclude` and `requires`."""
CHARGES = "charges"
"""`charge`, and the fields `metered` and `charge` of a provider's answers."""
STREAMS = "streams"
"""The term `stream`, with `chunks`, `ack` and `report`."""
DETACH = "detach"
"""The term `detach`, and `Withdraw.leave`."""
INQUIRIES = "inquiries"
"""Questions that hire nobody: what is on offer, and what a task would cost."""

OF_AUCTIONEER = (
    PLACES,
    LISTINGS,
    DEFAULTS,
    FALLING_VALUE,
    POSTED,
    FILTERS,
    CHARGES,
    STREAMS,
    DETACH,
    INQUIRIES,
)
