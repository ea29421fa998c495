"""Answers to the questions that hire nobody."""

from collections.abc import Callable
from typing import Any

from hedgebid_broker.protocol.messages import Inquiry, Message
from hedgebid_broker.protocol.topics import Address


class Inquiries:
    """Takes each inquiry, and answers or refuses it."""

    def __init__(
        self,
        tell: Callable[[Address, Message], None],
        refuse: Callable[[Address, str, str, str | None], None],
        market: Any,
    ) -> None:
        self._refuse = refuse

    def notice(self, sender: Address, skill: str) -> None:
        """Note that the broker let an inquiry through, whichever auctioneer will answer it."""

    def answer(self, sender: Address, skill: str | None, message: Inquiry) -> None:
        """Answer now or soon. `skill` is None for the presence topic."""
        self._refuse(sender, "unavailable", "this market answers no inquiries", message.task)

    async def close(self) -> None:
        """Drop the answers that are being prepared."""
