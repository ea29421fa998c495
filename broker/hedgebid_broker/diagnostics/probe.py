"""Finds out whether a broker keeps bids sealed, by sending what its rules must stop.

Brokers acknowledge a denied publish, and Mosquitto a denied subscription too, so only a message
that arrives is evidence. The messages go to made-up agents, and nobody else acts on them.
"""

import asyncio
import secrets
from contextlib import AsyncExitStack, suppress
from dataclasses import replace

from hedgebid_broker.auth.logins import Login, find_login
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.protocol import topics
from hedgebid_broker.transport.mqtt.tester import Tester

# For brokers that route a message after they have answered the request behind it.
_GRACE = 0.15
_STRANGER = "a client with no credentials"


async def find_leaks(url: str | None = None) -> list[str]:
    """Each way in which the broker was seen to break the access rules. Raises NoMarket."""
    return await leaks_for(await asyncio.to_thread(find_login(None, "auctioneer", url=url).login))


async def leaks_for(login: Login) -> list[str]:
    """Tests every node that is up, since each has its own copy of the rules."""
    nodes = login.url.nodes
    trials = [_probe_node(replace(login, url=replace(login.url, nodes=(node,)))) for node in nodes]
    results = await asyncio.gather(*trials, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException) and not isinstance(result, NoMarket):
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
    nobody = topics.Address(f"probe-{secrets.token_hex(8)}", "probe")
    bid, inbox = topics.from_provider(nobody, nobody.name), topics.inbox(nobody)
    own = f"the account {login.user}" if login.user else _STRANGER
    async with AsyncExitStack() as links:
        testers = {own: await links.enter_async_context(Tester(login, [bid, inbox]))}
        if login.user:
            anonymous = replace(login, user=None, password=None, local=False)
            with suppress(NoMarket):
                stranger = Tester(anonymous, [bid, inbox], patient=False)
                testers[_STRANGER] = await links.enter_async_context(stranger)
        # An auctioneer may write to inboxes, so that goes first: some brokers hang up on a denial.
        for topic in (inbox, bid):
            for who, tester in testers.items():
                tester.send(topic, who.encode())
            for tester in testers.values():
                await tester.flush()
        await asyncio.sleep(_GRACE)

    leaks = []
    for reader, tester in testers.items():
        for topic, data in tester.heard:
            writer = data.decode(errors="replace")
            if topic == inbox:
                leaks.append(f"{reader} can read other agents' payloads, results and payments")
            elif writer in testers:
                leaks.append(f"{writer} can bid in another agent's name")
            if topic == bid and reader == _STRANGER:
                leaks.append(f"{reader} can read bids")
    return sorted(set(leaks))
