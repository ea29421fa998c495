"""What the agents add to each task, and whether their memory grows with the tasks they have seen.

    python -m benchmarks.agents [TASKS]

One consumer and five providers face a stand-in auctioneer on the in-memory broker. The baseline
is encoding and decoding the same messages, which no agent can avoid.
"""

import asyncio
import gc
import sys
import time
from contextlib import AsyncExitStack

from hedgebid import Consumer, Provider
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol import topics
from hedgebid_broker.transport.memory import MemoryBroker

PROVIDERS = 5
ROUNDS = 4


class StandIn:
    """Hires the first provider at once, and releases the others."""

    def __init__(self, transport):
        self.transport = transport
        self.sample = None

    def on_connect(self): ...

    def on_disconnect(self): ...

    def send(self, topic, message, receivers=1):
        self.transport.publish(topic, data := m.encode(message))
        if self.sample is not None:
            self.sample += [(message, data)] * receivers

    def on_message(self, topic, data):
        inbox, message = topics.inbox(topics.origin_of(topic).sender), m.decode(data)
        if self.sample is not None:
            self.sample.append((message, data))
        about = {"task": getattr(message, "task", None), "skill": "s", "epoch": 1}
        match message:
            case m.Hello():
                self.send(inbox, m.Welcome(max_payload=1000))
            case m.Submit():
                self.consumer, self.submit = inbox, message
                about["task"] = m.task_key("c", message.task)
                rules = {"window": 1, "deadline": 9, "value": 9, "max_price": 1, "payload_size": 4}
                self.send(topics.calls("s"), m.Call(mechanism="wgpa", **about, **rules), PROVIDERS)
            case m.Bid() if "/p0/" in topic:
                terms = {"payment": 1, "deadline": 9, "max_result": 1000}
                self.send(inbox, m.Hire(payload=self.submit.payload, **about, **terms))
            case m.Started():
                self.send(inbox, m.Payment(amount=1, **about))
            case m.Bid():
                self.send(inbox, m.Release(**about))
            case m.Result():
                self.send(inbox, m.Release(**about))
                report = {"status": "completed", "spent": 1, "elapsed": 0, "hires": ()}
                ending = {"task": self.submit.task, "result": message.result, "settled": True}
                self.send(self.consumer, m.Outcome(skill="s", **report, **ending))


async def echo(payload):
    return payload


def codec_seconds(sample, repeats=1000):
    began = time.process_time()
    for message, data in sample * repeats:
        m.encode(message)
        m.decode(data)
    return (time.process_time() - began) / repeats


async def main(tasks):
    broker = MemoryBroker()
    stand_in = StandIn(broker.transport("auctioneer", "auctioneer"))
    await stand_in.transport.open(stand_in, filters=["hedgebid/up/#"])
    async with AsyncExitStack() as stack:
        for name in (f"p{number}" for number in range(PROVIDERS)):
            provider = Provider(name, transport=broker.transport(name, "provider"))
            provider.skill("s", cost=0.1)(echo)
            await stack.enter_async_context(provider)
        consumer = Consumer(transport=broker.transport("c", "consumer"))
        await stack.enter_async_context(consumer)
        stand_in.sample = []
        await consumer.outsource("s", "work", value=9, deadline=9, max_price=1)
        sample, stand_in.sample = stand_in.sample, None
        print("tasks    CPU ms a task   x the codec   live memory blocks")
        for done in range(1, ROUNDS + 1):
            began = time.process_time()
            for _ in range(tasks // ROUNDS):
                await consumer.outsource("s", "work", value=9, deadline=9, max_price=1)
            each = (time.process_time() - began) / (tasks // ROUNDS)
            ratio = each / codec_seconds(sample)
            gc.collect()
            blocks = sys.getallocatedblocks()
            print(f"{done * (tasks // ROUNDS):<8} {1000 * each:13.3f} {ratio:13.1f} {blocks:20,}")


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if len(sys.argv) > 1 else 60_000))
