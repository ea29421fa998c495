"""Finds out whether a broker keeps bids sealed, by sending what its rules must stop.

Brokers acknowledge a denied publish, and Mosquitto a denied subscription too, so only a message
that arrives shows a leak. RabbitMQ hangs up on a denial, and silence on a connection that was cut
shows nothing. So each reader and writer of each topic has a connection of its own, and silence
counts only on a reader that is still there to hear a control, which is sent last.

The trials go to made-up agents, and nobody else acts on them.
"""

import asyncio
import itertools
import secrets
from contextlib import AsyncExitStack
from dataclasses import replace

from hedgebid_broker.auth.access import echo
from hedgebid_broker.auth.logins import Login, find_login
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import RollCall, encode
from hedgebid_broker.transport import Packet
from hedgebid_broker.transport.mqtt.tester import Tester

# For brokers that route a message after they have answered the request behind it.
_GRACE = 0.15
_CONTROL_TIMEOUT = 3
_ATTEMPTS = 3
_ROLL_CALL = Packet(topics.MARKET, encode(RollCall()))  # It only makes agents say hello.
_STRANGER = "a client with no credentials"


class Inconclusive(NoMarket):
    """The broker is up, but the probe's own messages did not arrive."""


async def find_leaks(url: str | None = None) -> list[str]:
    """Each way in which the broker was seen to break the access rules.

    Raises NoMarket if it cannot be reached, or if the probe cannot tell.
    """
    login = await asyncio.to_thread(find_login(None, "auctioneer", url=url).login)
    leaks = await leaks_for(login)
    if not await _comes_back(login, _ROLL_CALL):
        # Mosquitto would let it start, and then deliver nothing.
        get_logger("probe").error(
            f"the broker does not carry the roll calls of {login.user}, so it is probably no "
            "auctioneer's account: check its role with `hedgebid accounts list`"
        )
    return leaks


async def leaks_for(login: Login) -> list[str]:
    """Tests every node that is up, since each has its own copy of the rules."""
    nodes = login.url.nodes
    trials = [_probe_node(replace(login, url=replace(login.url, nodes=(node,)))) for node in nodes]
    results = await asyncio.gather(*trials, return_exceptions=True)
    for result in results:
        is_down = isinstance(result, NoMarket) and not isinstance(result, Inconclusive)
        if isinstance(result, BaseException) and not is_down:
            raise result
    failures = [result for result in results if isinstance(result, NoMarket)]
    if len(failures) == len(nodes):
        raise failures[0]
    return [
        f"{leak} on {node}" if len(nodes) > 1 else leak
        for node, result in zip(nodes, results, strict=True)
        if isinstance(result, list)
        for leak in result
    ]


async def _probe_node(login: Login) -> list[str]:
    own = f"the account {login.user}" if login.user else _STRANGER
    # More than once, since a NATS that takes in a new account can cut any connection.
    for _ in range(_ATTEMPTS):
        control = await _find_control(login)
        if control is None:
            raise Inconclusive(
                f"cannot tell whether {login.url} keeps bids sealed, since {own} gets none of its "
                "own messages back: give it the role `auctioneer`, and install the rules from "
                "`hedgebid accounts export`"
            )
        logins = {own: login}
        if login.user and (stranger := await _admitted_stranger(login)):
            logins[_STRANGER] = stranger
        leaks, conclusive = await _run_trials(logins, own, control)
        if leaks or conclusive:
            return leaks
    raise Inconclusive(
        f"cannot tell whether {login.url} keeps bids sealed, since it cut the probe's connections "
        "or lost its messages: look at the broker's log, and at its limit on connections"
    )


async def _find_control(login: Login) -> Packet | None:
    """A message that this account can both send and read."""
    own_echo = Packet(echo(login.user or "probe", secrets.token_hex(8)), b"control")
    for control in (own_echo, _ROLL_CALL):  # The second is for rules without the echo topics.
        if await _comes_back(login, control):
            return control
    return None


async def _comes_back(login: Login, packet: Packet) -> bool:
    async with Tester(login) as tester:
        if not await tester.subscribe([packet.topic]):
            return False
        tester.send(*packet)
        return await _hears(tester, packet)


async def _admitted_stranger(login: Login) -> Login | None:
    anonymous = replace(login, user=None, password=None, local=False)
    try:
        async with Tester(anonymous, patient=False):
            return anonymous
    except NoMarket:
        return None


async def _run_trials(
    logins: dict[str, Login], own: str, control: Packet
) -> tuple[list[str], bool]:
    """The leaks that were seen, and whether the silence of the other readers can be trusted."""
    nobody = topics.Address(f"probe-{secrets.token_hex(8)}", "probe")
    bid, inbox = topics.from_provider(nobody, nobody.name), topics.inbox(nobody)
    trials = list(itertools.product(logins, (bid, inbox)))
    readers = []
    async with AsyncExitStack() as stack:
        for who, topic in trials:
            reader = Tester(logins[who], [control.topic] if who == own else [])
            await stack.enter_async_context(reader)
            if not await reader.flush():
                return [], False
            # A refusal, in words or by hanging up, is the broker keeping its rules.
            if await reader.subscribe([topic]):
                readers.append((who, reader))
        for who, topic in trials:
            async with Tester(logins[who]) as writer:
                if not await writer.flush():
                    return [], False
                writer.send(topic, who.encode())
        await asyncio.sleep(_GRACE)
        async with Tester(logins[own]) as writer:
            writer.send(*control)
        # A stranger need not be allowed the control, so its connection only has to answer.
        there = [await (_hears(r, control) if who == own else r.flush()) for who, r in readers]

    leaks = set()
    for who, reader in readers:
        for topic, data in reader.heard:
            if topic == inbox:
                leaks.add(f"{who} can read other agents' payloads, results and payments")
            elif topic == bid and (forger := data.decode(errors="replace")) in logins:
                leaks.add(f"{forger} can bid in another agent's name")
                if who == _STRANGER:
                    leaks.add(f"{who} can read bids")
    return sorted(leaks), all(there)


async def _hears(tester: Tester, packet: Packet) -> bool:
    return await tester.until(lambda: packet in tester.heard, _CONTROL_TIMEOUT)
