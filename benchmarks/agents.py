"""What the agents add to each task, and whether their memory grows with the tasks they have seen.

    python -m benchmarks.agents [TASKS]

One consumer and five providers face a stand-in auctioneer on the in-memory broker. The baseline
is encoding and decoding the same messages, which no agent can avoid. Memory is counted over
TASKS tasks, 40,000 by default.
"""

import asyncio
import gc
import itertools
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager

from hedgebid import Consumer, Provider
from hedgebid_broker.protocol import features, topics
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.transport.memory import MemoryBroker

PROVIDERS = 5
TIMED_TASKS = 1280
ROUNDS = 4
RULES = {"window": 1, "deadline": 9, "value": 9, "max_price": 1, "payload_size": 4}


class StandIn:
    """Hires the first provider at once, and releases the others."""

    def __init__(self, transport, standing):
        self.transport, self.standing = transport, standing
        self.open = {}
        self.sample = None

    def on_connect(self): ...

    def on_disconnect(self): ...

    def send(self, topic, message, receivers=1):
        self.transport.publish(topic, data := m.encode(message))
        if self.sample is not None:
            self.sample += [(message, data)] * receivers

    def hire(self, about, **terms):
        payload = self.open[about["task"]].payload
        terms |= {"payment": 1, "deadline": 9, "max_result": 1000, "attempt": 1}
        self.send(self.first, m.Hire(payload=payload, **about, **terms))

    def on_message(self, topic, data):
        inbox, message = topics.inbox(topics.origin_of(topic).sender), m.decode(data)
        if self.sample is not None:
            self.sample.append((message, data))
        about = {"task": getattr(message, "task", None), "skill": "s", "epoch": 1}
        match message.kind:
            case "hello":
                self.send(inbox, m.Welcome(max_payload=1000, features=features.OF_AUCTIONEER))
            case "listing":
                self.first = inbox if "/p0/" in topic else self.first
                self.send(inbox, m.Listed(skill="s", sequence=message.sequence))
            case "submit":
                about["task"] = m.task_key("c", message.task)
                self.consumer, self.open[about["task"]] = inbox, message
                call = m.Call(mechanism="wgpa", queues=True, **about, **RULES)
                if self.standing:
                    self.hire(about, call=call, bid=0.1)
                else:
                    self.send(topics.calls("s"), call, PROVIDERS)
            case "bid" if inbox == self.first:
                self.hire(about)
            case "bid":
                self.send(inbox, m.Release(**about))
            case "result" if submit := self.open.pop(message.task, None):
                self.send(inbox, m.Payment(amount=1, **about))
                self.send(inbox, m.Release(**about))
                report = {"status": "completed", "spent": 1, "elapsed": 0, "hires": ()}
                ending = {"task": submit.task, "result": message.result, "settled": True}
                self.send(self.consumer, m.OutcomeMessage(skill="s", **report, **ending))


async def echo(payload: str) -> str:
    return payload


def plain_echo(payload: str) -> str:
    return payload


@asynccontextmanager
async def market(handler, standing):
    """Yields the stand-in, and a function that does so many tasks, one after another."""
    broker = MemoryBroker()
    stand_in = StandIn(broker.transport("auctioneer", "auctioneer"), standing)
    await stand_in.transport.open(stand_in, filters=["hedgebid/up/#"])
    async with AsyncExitStack() as stack:
        for name in (f"p{number}" for number in range(PROVIDERS)):
            provider = Provider(name, concurrency=64, transport=broker.transport(name, "provider"))
            provider.skill("s", cost=0.1, standing=standing)(handler)
            await stack.enter_async_context(provider)
        consumer = Consumer(transport=broker.transport("c", "consumer"))
        await stack.enter_async_context(consumer)

        async def do(tasks):
            for _ in range(tasks):
                await consumer.outsource("s", "work", value=9, deadline=9, max_price=1)

        yield stand_in, do


async def codec_seconds(stand_in, do, tasks=20, repeats=50):
    sample = stand_in.sample = []
    await do(tasks)
    stand_in.sample = None
    began = time.process_time()
    for message, data in sample * repeats:
        m.encode(message)
        m.decode(data)
    return (time.process_time() - began) / repeats / tasks


async def print_costs():
    print("bids      handler  in flight  CPU ms a task  x the codec")
    for standing, handler, width in itertools.product((True, False), (echo, plain_echo), (1, 64)):
        async with market(handler, standing) as (stand_in, do):
            codec = await codec_seconds(stand_in, do)
            began = time.process_time()
            await asyncio.gather(*(do(TIMED_TASKS // width) for _ in range(width)))
            each = (time.process_time() - began) / TIMED_TASKS
        bids, kind = "standing" if standing else "called", "async" if handler is echo else "plain"
        print(f"{bids:<9} {kind:<8} {width:9} {1000 * each:14.3f} {each / codec:12.1f}")


async def print_memory(tasks):
    print("\ntasks    live memory blocks")
    async with market(echo, standing=False) as (_, do):
        for done in range(1, ROUNDS + 1):
            await do(tasks // ROUNDS)
            gc.collect()
            print(f"{done * (tasks // ROUNDS):<8} {sys.getallocatedblocks():18,}")


if __name__ == "__main__":
    asyncio.run(print_costs())
    asyncio.run(print_memory(int(sys.argv[1]) if len(sys.argv) > 1 else 40_000))
