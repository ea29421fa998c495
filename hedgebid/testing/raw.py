"""Messages that a test writes itself, sent as any agent."""

import json
from collections.abc import Mapping
from typing import Any, TypeAlias, get_args

from hedgebid.testing.entries import AUCTIONEER, Entry
from hedgebid.testing.network import FaultyLink, Network
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import (
    ConsumerMessage,
    Inquiry,
    Message,
    PresenceMessage,
    encode,
)
from hedgebid_broker.transport import Role

RawMessage: TypeAlias = Message | Mapping[str, Any] | bytes

_INSTANCE = "raw"


def _kinds(union: Any) -> list[str]:
    return [model.model_fields["kind"].default for model in get_args(union) or [union]]


class _Silent:
    """It answers nothing: the test reads what reaches it from the transcript."""

    def on_connect(self) -> None: ...

    def on_disconnect(self) -> None: ...

    def on_message(self, topic: str, data: bytes) -> None: ...


async def send(
    network: Network, message: RawMessage, sender: str, to: str | None, skill: str | None
) -> Entry:
    """See `Market.send`."""
    if isinstance(message, bytes):
        data, fields = message, {}
    elif isinstance(message, Message):
        data, fields = encode(message), vars(message)
    else:
        data, fields = json.dumps(message).encode(), dict(message)
    kind = fields.get("kind")
    role = _role_of(network, sender, kind)
    if role == "auctioneer":
        topic = _downward(network, kind, to, skill or fields.get("skill"))
        link = await _link(network, sender, role)
    elif to not in (None, AUCTIONEER):
        raise ValueError(f"{sender} can send only to the auctioneer: leave `to` out")
    elif kind in _kinds(PresenceMessage) or (kind in _kinds(Inquiry) and skill is None):
        link = await _link(network, sender, role)
        topic = topics.presence(_address(link))
    else:
        if kind == "listing":
            skill = skill or _only_skill(network, sender)
        skill = topics.check_id(skill or _skill_of(network, fields.get("task")), "the skill")
        link = await _link(network, sender, role)
        upward = topics.from_consumer if role == "consumer" else topics.from_provider
        topic = upward(_address(link), skill)
    position = len(network.transcript._entries)
    link.publish(topic, data)
    return network.transcript._entries[position]


def _role_of(network: Network, sender: str, kind: object) -> Role:
    if sender == AUCTIONEER:
        return "auctioneer"
    if kind in _kinds(ConsumerMessage | Inquiry):
        return "consumer"
    links = network.links_of(sender)
    return links[0].role if links and kind in (None, *_kinds(PresenceMessage)) else "provider"


def _downward(network: Network, kind: object, to: str | None, skill: str | None) -> str:
    if to is not None:
        if not (links := network.links_of(to)):
            raise ValueError(f"{to} is not connected: start it before sending to it")
        return topics.inbox(_address(links[0]))
    if kind == "roll_call":
        return topics.MARKET
    if kind in ("call", None) and skill is not None:
        return topics.calls(topics.check_id(skill, "the skill"))
    raise ValueError("say whom the auctioneer's message is for: to='NAME'")


def _skill_of(network: Network, task: object) -> str:
    known = network.transcript.find(task=task) if isinstance(task, str) and task else []
    for entry in known:
        if entry.skill:
            return entry.skill
    raise ValueError("no earlier message names this task's skill: give it as skill='NAME'")


def _only_skill(network: Network, sender: str) -> str:
    hellos = network.transcript.find("hello", sender=sender)
    if not hellos or len(hellos[-1].message.skills) != 1:
        raise ValueError("say which skill the listing is for: skill='NAME'")
    return str(hellos[-1].message.skills[0])


def _address(link: FaultyLink) -> topics.Address:
    return topics.Address(link.name, link.filters[0].rpartition("/")[2])


async def _link(network: Network, name: str, role: Role) -> FaultyLink:
    for link in network.links_of(name):
        if link.role == role:
            return link
    link = network.link(topics.check_id(name, "the sender"), role)
    inbox = (
        "hedgebid/up/#" if role == "auctioneer" else topics.inbox(topics.Address(name, _INSTANCE))
    )
    await link.open(_Silent(), filters=[inbox])
    return link
