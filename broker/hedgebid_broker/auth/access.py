"""Who may publish and read what, as MQTT filters. These rules are what seals the bids."""

from collections.abc import Collection
from typing import NamedTuple

from hedgebid_broker.protocol import topics
from hedgebid_broker.transport import Role


class Permissions(NamedTuple):
    """The filters under which an account may write, and read."""

    publish: tuple[str, ...]
    subscribe: tuple[str, ...]

    def may_publish(self, topic: str) -> bool:
        return any(covers(allowed, topic) for allowed in self.publish)

    def may_read(self, topic: str) -> bool:
        """Whether a message on this topic, or everything under this filter, may be delivered."""
        return any(covers(allowed, topic) for allowed in self.subscribe)


def permissions(
    name: str, roles: Collection[Role], skills: Collection[str] | None = None
) -> Permissions:
    """What an account may do. `skills` binds providers and consumers; None allows every skill."""
    own = topics.Address(topics.check_id(name, "account name"), "+")
    allowed = ["+"] if skills is None else [topics.check_id(skill, "skill") for skill in skills]
    publish, subscribe = [echo(name, "+")], [echo(name, "+")]
    if "provider" in roles or "consumer" in roles:
        publish += [topics.presence(own)]
        subscribe += [topics.inbox(own), topics.MARKET]
    if "provider" in roles:
        publish += [topics.from_provider(own, skill) for skill in allowed]
        subscribe += [topics.calls(skill) for skill in allowed]
    if "consumer" in roles:
        publish += [topics.from_consumer(own, skill) for skill in allowed]
    if "auctioneer" in roles:
        anyone = topics.Address("+", "+")
        publish += [topics.inbox(anyone), topics.calls("+"), topics.MARKET, topics.minutes("+")]
        subscribe += ["hedgebid/up/#", topics.MARKET]
    if "observer" in roles:
        subscribe += [topics.EVERYTHING]
    return Permissions(tuple(dict.fromkeys(publish)), tuple(dict.fromkeys(subscribe)))


def echo(name: str, instance: str) -> str:
    """Where an account can send to itself, to test the broker. It is no part of the protocol."""
    return f"hedgebid/echo/{name}/{instance}"


def covers(topic_filter: str, topic: str) -> bool:
    """Whether a filter matches a topic, or all that a narrower filter matches."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    for index, level in enumerate(wanted):
        if level == "#":
            return True
        if index == len(levels) or levels[index] == "#" or level not in ("+", levels[index]):
            return False
    return len(wanted) == len(levels)
