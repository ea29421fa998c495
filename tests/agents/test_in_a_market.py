"""Both agents with the real auctioneer, in virtual time."""

import asyncio
import contextlib
import itertools

import pytest
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from pydantic import BaseModel

from hedgebid import Provider, Refused

TERMS = {"value": 10, "deadline": 600, "max_price": 1}
PARENT = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"


class Page(BaseModel):
    words: list[str]


async def start(market, handler, name="p", cost=0.1):
    provider = Provider(name, concurrency=50)
    provider.skill("s", cost=cost, duration=5)(handler)
    await market.start(provider)
    return await market.consumer()


async def test_models_travel_both_ways_through_a_blocking_handler(market):
    def reverse(page: Page) -> Page:
        return Page(words=page.words[::-1])

    consumer = await start(market, reverse)
    outcome = await consumer.outsource("s", Page(words=["a", "b"]), returns=Page, **TERMS)
    assert (outcome.result, outcome.winner) == (Page(words=["b", "a"]), "p")
    assert outcome.spent == market.balances["p"] >= 0.1


async def test_a_result_of_the_wrong_type_brings_in_the_backup(market):
    await start(market, lambda _: "nonsense", "cheap", 0.01)
    consumer = await start(market, lambda _: 7, "dear", 0.3)
    outcome = await consumer.outsource("s", None, returns=int, **TERMS)
    assert outcome.result == 7
    assert [hire.state for hire in outcome.hires] == ["refused", "won"]


class Sleeper:
    running = most = runs = 0

    async def __call__(self, seconds: float) -> float:
        self.runs += 1
        self.running += 1
        self.most = max(self.most, self.running)
        try:
            return await asyncio.sleep(seconds, seconds)
        finally:
            self.running -= 1


async def test_map_keeps_order_and_its_bound_and_a_rerun_is_free(market):
    consumer = await start(market, sleeper := Sleeper())
    times = [9, 1, 5, 2, 2, 7, 1, 3]
    for _ in range(2):
        outcomes = consumer.map("s", times, concurrency=3, task_id="batch", **TERMS)
        assert [outcome.result async for outcome in outcomes] == times
        assert (sleeper.most, sleeper.runs) == (3, 8)


async def test_map_reads_endless_input_lazily_and_withdraws_when_closed(market):
    consumer = await start(market, sleeper := Sleeper())
    endless = itertools.chain([100], itertools.repeat(1, 5), itertools.repeat(500))
    async with contextlib.aclosing(consumer.map("s", endless, concurrency=2, **TERMS)) as outcomes:
        assert (await anext(outcomes)).result == 100
    await market.settle()
    assert market.now < 110
    assert (sleeper.running, consumer.in_flight) == (0, 0)


async def test_map_delivers_what_came_before_a_fault_and_starts_nothing_after(market):
    consumer = await start(market, sleeper := Sleeper())
    results = []
    with pytest.raises(ValueError, match="cannot be sent"):
        async for outcome in consumer.map("s", [9, object(), 1, 1], concurrency=2, **TERMS):
            results.append(outcome.result)
    assert (results, sleeper.runs) == ([9], 1)


async def test_an_id_is_for_one_piece_of_work(market):
    consumer = await start(market, Sleeper())
    await consumer.outsource("s", 1, task_id="once", **TERMS)
    with pytest.raises(Refused) as raised:
        await consumer.outsource("s", 2, task_id="once", **TERMS)
    assert raised.value.code == "id_reused"


async def test_a_task_streams_its_events_and_can_be_cancelled(market):
    consumer = await start(market, Sleeper())
    task = await consumer.submit("s", 500, **TERMS)
    events = []
    async for event in task.events():
        events.append(event.event)
        if event.event == "paid":
            task.cancel()
    assert events == ["called", "planned", "hired", "paid", "cancelled"]
    assert (await task.outcome()).status == "cancelled"


@pytest.mark.parametrize(("given", "arrives"), [(PARENT, PARENT), ("broken", None)])
async def test_trace_context_reaches_the_handler(market, given, arrives):
    consumer = await start(market, lambda _, job: job.trace.get("traceparent"))
    outcome = await consumer.outsource("s", None, trace={"traceparent": given}, **TERMS)
    assert (outcome.status, outcome.result) == ("completed", arrives)


async def test_spans_nest_from_the_caller_to_the_handler(market, monkeypatch):
    exporter, tracers = InMemorySpanExporter(), TracerProvider()
    tracers.add_span_processor(SimpleSpanProcessor(exporter))
    monkeypatch.setattr(trace, "get_tracer", tracers.get_tracer)
    tracer = tracers.get_tracer("user")
    consumer = await start(market, lambda _: tracer.start_span("inside").end())
    with tracer.start_as_current_span("outside"):
        await consumer.outsource("s", None, **TERMS)
    spans = exporter.get_finished_spans()
    assert [span.name for span in spans] == ["inside", "provide s", "outsource s", "outside"]
    for child, parent in itertools.pairwise(spans):
        assert child.parent.span_id == parent.context.span_id
