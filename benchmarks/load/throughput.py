"""Throughput: instant work, with a steady number of tasks in flight.

Messages are those that the auctioneer, or the echo process, receives and sends.
"""

from functools import partial

from benchmarks.load.echo import CLIENTS, echoing
from benchmarks.load.rig import ask, rate_of, rig, seconds_each
from hedgebid_broker.protocol import topics
from tests.support.clients import Client

SECONDS = 10
SAMPLE = 20
# The providers share a process and the consumer is one account, so one limit would hold them all.
UNLIMITED = {"max_message_rate": 1e9}


async def messages_per_auction(market, consumer):
    """Counted at rest, so repeats under load earn nothing."""
    url = market.broker.url_for("observer")
    async with Client(None, "observer", [topics.EVERYTHING], url=url) as observer:
        await seconds_each(lambda: ask(consumer), SAMPLE)
        await observer.round_trip()
        return len(observer.heard) / SAMPLE


async def one_auctioneer(providers, in_flight):
    with rig(**UNLIMITED) as market:
        auctioneer = market.auctioneer()
        market.providers(providers)
        async with market.consumer() as consumer:
            jobs = [lambda: ask(consumer)] * in_flight
            await rate_of(jobs, SECONDS / 3)
            cpu, tasks = auctioneer.cpu(), auctioneer.metric("tasks_total")
            rate = await rate_of(jobs, SECONDS)
            cost = (auctioneer.cpu() - cpu) / (auctioneer.metric("tasks_total") - tasks)
            return rate, rate * await messages_per_auction(market, consumer), cost


async def on_postgres(*names):
    skills = ("ocr", "zip")
    with rig(postgres=True, **UNLIMITED) as market:
        auctioneers = [market.auctioneer(name) for name in names]
        market.providers(10, skills)
        async with market.consumer() as consumer:
            jobs = [partial(ask, consumer, skill) for skill in skills] * 32
            await rate_of(jobs, SECONDS / 3)
            rate = await rate_of(jobs, SECONDS)
        assert all(each.metric("tasks_total") for each in auctioneers), "one stood idle"
        return rate


async def main():
    echoed = {}
    with rig() as market:
        for client in CLIENTS:
            async with echoing(market, client) as (round_trip, _):
                echoed[client] = 2 * await rate_of([round_trip] * 64, SECONDS / 3)
            print(f"  bare echo on {client}: {echoed[client]:,.0f} messages/s")
    for providers, in_flight in (3, 64), (10, 64), (100, 16):
        auctions, messages, cost = await one_auctioneer(providers, in_flight)
        shares = ", ".join(f"{messages / rate:.2f} of {name}" for name, rate in echoed.items())
        print(
            f"  {providers:3} providers: {auctions:.0f} auctions/s, {1000 * cost:.1f} ms of the "
            f"auctioneer's CPU each, {messages:,.0f} messages/s ({shares})"
        )
    one, two = await on_postgres("east"), await on_postgres("east", "west")
    print(f"  PostgreSQL, 10 providers: {one:.0f} auctions/s; {two / one:.2f} times that with two")
