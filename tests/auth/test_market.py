"""A whole market on each broker, with a curious agent in it."""

import asyncio
from contextlib import AsyncExitStack

from hedgebid_agents import Consumer, Provider
from hedgebid_broker.protocol.messages import Fetch, Verdict, Withdraw, decode, encode
from hedgebid_broker.transport.connect import transport_for
from hedgebid_marketplace.auction import warm_up
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import Store
from tests.auth.loose import without_rules
from tests.support.brokers import Mosquitto
from tests.support.clients import Client
from tests.support.processes import Processes

SPYING = ["hedgebid/#", "hedgebid/up/#", "hedgebid/down/+/+", "hedgebid/calls/ocr"]


async def meddle_with_a_task(broker):
    """Bob asks for and cancels the consumer's running task. Returns its outcome and all he read."""
    await asyncio.to_thread(warm_up)
    hired, go_on = asyncio.Event(), asyncio.Event()
    provider = Provider("ann", url=broker.url_for("ann"))

    @provider.skill("ocr", cost=0.0123, duration=1)
    async def ocr(page: str) -> str:
        hired.set()
        await go_on.wait()
        return "private result"

    async with AsyncExitStack() as stack:
        store = stack.enter_context(Store("sqlite://"))
        link = transport_for(None, "auctioneer", url=broker.url_for("auctioneer"))
        await stack.enter_async_context(Auctioneer(link, store, Settings(window=30)))
        await stack.enter_async_context(provider)
        market = await stack.enter_async_context(
            Consumer(url=broker.url_for("consumer"), instance="x")
        )
        bob = await stack.enter_async_context(
            Client("bob", "consumer", ["hedgebid/down/bob/x"], url=broker.url_for("bob"))
        )
        for topic_filter in SPYING:
            await bob.transport.subscribe(topic_filter)

        async def meddle(marker):
            attempts = [
                encode(Fetch(task="job")),
                encode(Withdraw(task="job")),
                encode(Verdict(task="job", provider="ann", accept=False)),
                b'{"kind": "withdraw", "task": "consumer:job"}',
                b'{"kind": "withdraw", "task": "job", "consumer": "consumer", "name": "consumer"}',
            ]
            for sender in "bob", "consumer":
                for attempt in attempts:
                    bob.publish(f"hedgebid/up/{sender}/x/consumer/ocr", attempt)
            bob.publish("hedgebid/up/bob/x/consumer/ocr", encode(Fetch(task=marker)))
            await bob.until(lambda: any(marker.encode() in data for data in inbox()))

        def inbox():
            return [data for topic, data in bob.heard if topic == "hedgebid/down/bob/x"]

        terms = {"value": 10, "deadline": 120, "max_price": 1, "task_id": "job"}
        task = await market.submit("ocr", "private payload", **terms)
        await hired.wait()
        await meddle("while-running")
        go_on.set()
        outcome = await (await task.outcome()).receipt()
        await meddle("once-finished")
    return outcome, bob.bodies


async def test_an_agent_can_neither_cancel_nor_fetch_nor_overhear_anothers_task(broker):
    outcome, read = await meddle_with_a_task(broker)
    assert (outcome.status, outcome.result) == ("completed", "private result")
    assert {decode(data).kind for data in read} == {"call", "refusal"}
    assert not any(secret in data for data in read for secret in (b"private", b"0.0123"))


async def test_without_the_rules_it_can(kind, tmp_path):
    with without_rules(kind, tmp_path, "ann", "bob") as broker:
        outcome, read = await meddle_with_a_task(broker)
    assert outcome.status == "cancelled"
    assert all(any(secret in data for data in read) for secret in (b"private payload", b"0.0123"))


def test_an_auctioneer_runs_on_a_leaky_broker_only_if_told_to_and_logs_no_password(tmp_path):
    with without_rules(Mosquitto, tmp_path) as broker, Processes(tmp_path) as processes:
        env = {"HEDGEBID_URL": broker.url_for("auctioneer"), "HEDGEBID_LOG_LEVEL": "debug"}
        refused = processes.run("auctioneer", env=env)
        auctioneer = processes.hedgebid("auctioneer", "--allow-leaks", env=env)
        broker.kill()
        auctioneer.wait_for("cannot reconnect yet", on="stderr")
        auctioneer.stop()
    assert refused.returncode == 2
    assert b"does not keep bids sealed" in refused.stderr
    assert broker.password("auctioneer") not in auctioneer.output + refused.stderr.decode()
