"""The checks that every incoming message passes first, cheapest first."""

import re
from typing import TypeAlias, cast, get_args

from pydantic import ValidationError

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import (
    BadMessage,
    ConsumerMessage,
    Inquiry,
    Listing,
    PresenceMessage,
    ProviderMessage,
    decode,
    explain,
)
from hedgebid_broker.protocol.messages.base import Declared
from hedgebid_broker.protocol.payload import max_message_size
from hedgebid_broker.protocol.topics import Origin, account_of
from hedgebid_marketplace.service.dispatch.pricing import declared_duration
from hedgebid_marketplace.service.inbound.limits import Mutes, RateLimit
from hedgebid_marketplace.service.outbox import Outbox
from hedgebid_marketplace.settings import Settings

AgentMessage: TypeAlias = PresenceMessage | ConsumerMessage | ProviderMessage | Listing | Inquiry

MAX_BID_SIZE = 16 << 10
BURST_SECONDS = 5
_COMINGS_A_SECOND = 20
_CHUNKS_FOR_A_MESSAGE = 50  # a stream's window bounds them, and they cost no commit
_KINDS = {
    "presence": frozenset(get_args(PresenceMessage | Inquiry)),
    "consumer": frozenset(get_args(ConsumerMessage | Inquiry)),
    "provider": frozenset(get_args(ProviderMessage | Listing)),
}
_MOVES = ("goodbye", "listing")
_OF_A_TASK = re.compile(rb'"kind"\s*:\s*"(submit|fetch|withdraw|verdict|ack)"')
_OF_A_STREAM = (b'{"v":1,"kind":"chunks"', b'{"v":1,"kind":"ack"')
_TASK = re.compile(rb'"task"\s*:\s*"([\w:-]{1,129})"')

log = get_logger("auctioneer")


class MessageValidator:
    def __init__(self, settings: Settings, outbox: Outbox) -> None:
        self._outbox = outbox
        self._rate = settings.max_message_rate
        self._limit = RateLimit(rate=self._rate, burst=self._rate * BURST_SECONDS)
        # Each coming and going is held against every task in flight.
        self._comings = RateLimit(rate=_COMINGS_A_SECOND, burst=50 * _COMINGS_A_SECOND)
        self._mutes = Mutes(rate=self._rate)
        self._too_fast = f"this account sends more than {self._rate:g} messages a second: slow down"
        self._max_size = max_message_size(settings.max_payload)

    def ignores(self, topic: str, now: float) -> bool:
        """Whether this is part of a flood, which comes too fast even to refuse."""
        return bool(self._mutes) and self._mutes.silences(account_of(topic), now)

    def may_concern_all(self, data: bytes) -> bool:
        """Whether a message on another auctioneer's skill is worth reading: an inquiry may be."""
        return len(data) < MAX_BID_SIZE and not _OF_A_TASK.search(data)

    def admit(self, origin: Origin, data: bytes, now: float) -> AgentMessage | None:
        """The message, or None once its sender has been told why not."""
        cost = 1 / _CHUNKS_FOR_A_MESSAGE if data.startswith(_OF_A_STREAM) else 1
        if not self._limit.allows((origin.sender.name, origin.channel), now, cost):
            sender = origin.sender
            if not self._outbox.refuse(sender, "rate_limited", self._too_fast, _peek_task(data)):
                log.warning("ignoring a flood until it slows down", agent=sender.name)
                self._mutes.add(sender.name, now)
            return None
        try:
            return self._read(origin, data, now)
        except BadMessage as bad:
            self._outbox.refuse(origin.sender, bad.code, str(bad), bad.task or _peek_task(data))
            return None

    def _read(self, origin: Origin, data: bytes, now: float) -> AgentMessage:
        if len(data) > self._max_size:
            detail = f"the message has {len(data)} bytes and the limit is {self._max_size}"
            raise BadMessage("too_large", detail)
        message = cast(AgentMessage, decode(data))
        if type(message) not in _KINDS[origin.channel]:
            detail = f"a {message.kind} message does not belong on a {origin.channel} topic"
            raise BadMessage("malformed", detail)
        moves = message.skills if message.kind == "hello" else message.kind in _MOVES
        if moves and not self._comings.allows(origin.sender.name, now):
            raise BadMessage("rate_limited", "this account's providers come and go too often")
        if message.kind == "bid":
            if len(data) > MAX_BID_SIZE:
                raise BadMessage("too_large", f"a bid may have {MAX_BID_SIZE} bytes", message.task)
            if not self._has_valid_duration(origin, message.duration, message.task):
                return message.model_copy(update={"duration": None})
        elif message.kind == "listing":
            for name, bid in (("standing", message.standing), ("usual", message.usual)):
                # A provider that is called hears of the fault with each bid.
                told = origin if name == "standing" else None
                if bid and not self._has_valid_duration(told, bid.duration, None):
                    bid = bid.model_copy(update={"duration": None})
                    message = message.model_copy(update={name: bid})
        return message

    def _has_valid_duration(
        self, origin: Origin | None, duration: Declared | None, task: str | None
    ) -> bool:
        try:
            declared_duration(duration)
        except ValueError as error:
            cause = explain(error) if isinstance(error, ValidationError) else error
            detail = f"the bid stands, but its duration is ignored: {cause}"
            if origin:
                self._outbox.refuse(origin.sender, "bad_duration", detail, task)
            return False
        return True


def _peek_task(data: bytes) -> str | None:
    """The task of a message that is not worth parsing, so that its sender need not time out."""
    match = _TASK.search(data, 0, 512) or _TASK.search(data, max(0, len(data) - 512))
    return match[1].decode() if match else None
