"""What agents and auctioneers need from a broker connection."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

Role: TypeAlias = Literal["provider", "consumer", "auctioneer", "observer"]


class Packet(NamedTuple):
    """A message with its topic."""

    topic: str
    data: bytes


class Listener(Protocol):
    """Called on the event loop, in order. No method may block; what one raises is logged.

    A listener may also have `on_undeliverable(topic, data, reason)`, for a message of its own
    that the broker is known to hang up on.
    """

    def on_connect(self) -> None:
        """Connected, the first time or again, with every subscription in place."""

    def on_disconnect(self) -> None:
        """The link is lost and the transport is reconnecting. Not called by `close`."""

    def on_message(self, topic: str, data: bytes) -> None: ...


class Transport(Protocol):
    """One account's connection, kept up until closed. Any message may be lost or doubled."""

    @property
    def name(self) -> str:
        """The account that this transport connects as."""

    async def open(
        self, listener: Listener, *, filters: Sequence[str], will: Packet | None = None
    ) -> None:
        """Connect and subscribe, then call `on_connect`. Raises NoMarket if that fails.

        The broker publishes `will` whenever the link ends other than by `close`.
        """

    def publish(self, topic: str, data: bytes, *, retain: bool = False) -> None:
        """Send in order, without waiting. While the link is down the message is dropped."""

    async def subscribe(self, topic_filter: str) -> None:
        """Add a filter, on this connection and later ones. A lost link does not raise."""

    async def unsubscribe(self, topic_filter: str) -> None: ...

    async def close(self) -> None:
        """Send what is queued, within a time limit, and disconnect. Safe to repeat."""
