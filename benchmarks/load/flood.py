"""Flood: one account submits far past its limits, while another asks for one task at a time."""

import asyncio
import itertools
import os
import time
from statistics import median

from benchmarks.load.rig import TERMS, ask, rig, seconds_each
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import Submit, encode
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.transport import Listener
from hedgebid_broker.transport.connect import transport_for

RATE, BURST, LONGEST = 20_000, 100, 60
TASKS = 50


class Deaf(Listener):
    def on_message(self, topic, data):
        pass


async def flood():
    sender = topics.Address("flooder", "x")
    transport = transport_for(None, "consumer", url=os.environ["URL"])
    await transport.open(Deaf(), filters=[topics.inbox(sender)])
    topic, began = topics.from_consumer(sender, "work"), time.monotonic()
    body = encode(Submit(task="NUMBER", payload=Payload(type="text", data="x"), **TERMS))
    for number in itertools.islice(itertools.count(), RATE * LONGEST):
        transport.publish(topic, body.replace(b"NUMBER", b"t%d" % number))
        if number % BURST == 0:
            await asyncio.sleep(max(0, began + number / RATE - time.monotonic()))
        if number == RATE:
            print("ready", flush=True)


async def main():
    with rig() as market:
        market.broker.add("flooder", "consumer")
        auctioneer = market.auctioneer()
        market.providers(3)
        async with market.consumer() as consumer:
            calm = median(await seconds_each(lambda: ask(consumer), TASKS))
            market.module("flood", env={"URL": market.broker.url_for("flooder")})
            flooded = await seconds_each(lambda: ask(consumer), TASKS)
        print(f"  {auctioneer.metric('refusals_total'):,.0f} refusals, at {RATE:,} tasks/s offered")
    print(
        f"  the other's {TASKS} tasks all completed: median {1000 * median(flooded):.0f} ms, "
        f"{median(flooded) / calm:.0f} times its time in calm; slowest {1000 * max(flooded):.0f} ms"
    )


if __name__ == "__main__":
    asyncio.run(flood())
