"""Topic names. A sender's identity is its topic, which the broker binds to its account.

hedgebid/up/<name>/<instance>/presence            hello and goodbye
hedgebid/up/<name>/<instance>/consumer/<skill>    a consumer's messages
hedgebid/up/<name>/<instance>/provider/<skill>    a provider's messages
hedgebid/down/<name>/<instance>                   one process's inbox
hedgebid/calls/<skill>                            calls for bids
hedgebid/market                                   roll calls, to every agent
hedgebid/minutes/<skill>                          plans, for the operator alone
"""

import re
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias, cast

# Brokers map `.`, `/`, `+`, `#` and spaces differently.
ID_PATTERN = r"[A-Za-z0-9_-]{1,64}"

Channel: TypeAlias = Literal["presence", "consumer", "provider"]

EVERYTHING = "hedgebid/#"
MARKET = "hedgebid/market"
ALL_PRESENCE = "hedgebid/up/+/+/presence"
ALL_CONSUMERS = "hedgebid/up/+/+/consumer/+"

_ID = re.compile(ID_PATTERN)
_UP = re.compile(
    rf"hedgebid/up/({ID_PATTERN})/({ID_PATTERN})/(?:presence|(consumer|provider)/({ID_PATTERN}))"
)


class Address(NamedTuple):
    """One process of one account."""

    name: str
    instance: str


class Origin(NamedTuple):
    sender: Address
    channel: Channel
    skill: str  # empty on the presence channel


def check_id(value: str, what: str) -> str:
    if not isinstance(value, str) or not _ID.fullmatch(value):
        raise ValueError(
            f"{what} {value!r:.80} is not valid: use 1 to 64 letters (A-Z, a-z), digits, '_' or '-'"
        )
    return value


def presence(sender: Address) -> str:
    return f"hedgebid/up/{sender.name}/{sender.instance}/presence"


def from_consumer(sender: Address, skill: str) -> str:
    return f"hedgebid/up/{sender.name}/{sender.instance}/consumer/{skill}"


def from_provider(sender: Address, skill: str) -> str:
    return f"hedgebid/up/{sender.name}/{sender.instance}/provider/{skill}"


def all_providers(skill: str) -> str:
    return from_provider(Address("+", "+"), skill)


def inbox(receiver: Address) -> str:
    return f"hedgebid/down/{receiver.name}/{receiver.instance}"


def calls(skill: str) -> str:
    return f"hedgebid/calls/{skill}"


def minutes(skill: str) -> str:
    return f"hedgebid/minutes/{skill}"


def account_of(topic: str) -> str:
    """The sender's name in an agent's topic, found quickly and not checked."""
    return topic.removeprefix("hedgebid/up/").partition("/")[0]


def receiver_of(topic: str) -> Address | None:
    """Whose inbox this is, if it is one."""
    name, _, instance = topic.removeprefix("hedgebid/down/").partition("/")
    return Address(name, instance) if topic.startswith("hedgebid/down/") else None


@lru_cache(maxsize=4096)
def origin_of(topic: str) -> Origin | None:
    """Who sent a message on this topic, or None if it is no agent's topic."""
    match = _UP.fullmatch(topic)
    if match is None:
        return None
    name, instance, channel, skill = match.groups()
    return Origin(Address(name, instance), cast(Channel, channel or "presence"), skill or "")
