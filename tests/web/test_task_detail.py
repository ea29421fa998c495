"""A task's story, from the state machine's own states."""

import asyncio
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from hedgebid import Provider
from hedgebid.testing import Market
from hedgebid_broker.protocol.messages import (
    Award,
    AwardedHire,
    BestSingle,
    Bid,
    Failure,
    Result,
    Started,
    Withdraw,
)
from hedgebid_broker.protocol.payload import Payload
from hedgebid_marketplace.service.tracing import AuctionSpans
from hedgebid_marketplace.task import Solved
from hedgebid_marketplace.web.facts import Facts
from hedgebid_marketplace.web.figures import percent, rough
from hedgebid_marketplace.web.overview import overview
from hedgebid_marketplace.web.task_detail import PREVIEW, detail_of
from tests.task.driver import Driver, planned

MOVES = {
    "start": lambda driver, name: driver.hear(name, Started),
    "answer": Driver.answer,
    "fail": lambda driver, name: driver.hear(name, Failure, error="no"),
    "withdraw": lambda driver, _: driver.hear("alice", Withdraw),
    "wait": lambda driver, _: driver.until(driver.now + 3),
    "wait long": lambda driver, _: driver.until(driver.now + 60),
}


@given(st.lists(st.tuples(st.sampled_from(list(MOVES)), st.sampled_from("abc")), max_size=10))
def test_any_course_is_told_in_order_with_each_payment(moves):
    driver = planned(a=0, b=2, c=50)
    for move, name in moves:
        MOVES[move](driver, name)
        story = json.loads(json.dumps(detail_of(driver.task)))
        times = [event["at"] for event in story["events"]]
        kinds = [event["kind"] for event in story["events"]]
        assert times == sorted(times)
        assert kinds.count("paid") == len(driver.payments)
        assert kinds.count("hired") == sum(bool(driver.sent("hire", name)) for name in "abc")
        assert sum(step["paid"] for step in story["plan"]) == 0.5 * len(driver.payments)


def solved(*names, bidders="abc", **rules):
    driver = Driver(bidders, rules)
    for name in bidders:
        driver.hear(name, Bid, cost=0.1)
    plan = [AwardedHire(provider=n, start=0, payment=1, hire_probability=1) for n in names]
    single = BestSingle(provider="a", success_probability=0.8, virtual_surplus=7.5)
    award = Award(plan=plan, success_probability=0.95, virtual_surplus=8.6, best_single=single)
    driver.feed(Solved(award))
    return detail_of(driver.task)


def test_a_hedge_is_weighed_against_the_best_single_provider():
    story = solved("a", "b")
    assert story["why"] == (
        "The chance of a result in time is 80.0% with the best single provider, a, and 95.0% with "
        "this plan. That is worth 1.5 more, for 0.4 more in expected virtual cost: a gain of 1.1."
    )
    assert [bid["fate"] for bid in story["bids"]] == ["in the plan", "in the plan", "not chosen"]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({}, "no backup would add more value"),
        ({"bidders": "a"}, "nobody else could be hired"),
        ({"max_hires": 1}, "the budget allows only one"),
        ({"mechanism": "single"}, "hires only one"),
    ],
)
def test_a_lone_hire_has_its_reason(terms, cause):
    assert cause in solved("a", **terms)["why"]


@pytest.mark.parametrize(
    ("content", "text", "cut"),
    [(b"\xff\x00", None, False), (b"", "", False), (b"x" * 3000, "x" * PREVIEW, True)],
    ids=["binary", "empty", "long"],
)
def test_a_result_is_previewed_if_it_is_text(content, text, cut):
    driver = planned({"rules": {"max_result": 5000}}, a=0)
    driver.hear("a", Result, result=Payload.of_bytes(content))
    assert detail_of(driver.task)["result"] == {"size": len(content), "text": text, "cut": cut}


@pytest.mark.parametrize(
    ("bidders", "bid", "told"),
    [
        ("a", 0.1, "a was paid 0.5, 5 times its bid of 0.1, because it had no rival"),
        ("ab", 0, "a was paid 0.5, on a bid of 0, because it had no close rival"),
        ("a", 0.3, None),
    ],
)
def test_a_payment_of_several_times_the_bid_is_explained(bidders, bid, told):
    driver = Driver(bidders)
    for name in bidders:
        driver.hear(name, Bid, cost=bid)
    driver.award(a=0)
    driver.answer("a")
    premium = detail_of(driver.task)["premium"]
    assert (premium and premium.partition(":")[0]) == told


async def test_a_wait_for_a_place_and_a_refund_reach_the_task_and_the_overview(market):
    async def work(payload, job):
        await asyncio.sleep(10)
        job.charge(0.25)
        return payload

    provider = Provider("only", concurrency=1)
    provider.skill("ocr", cost=0.1, duration=10)(work)
    await market.start(provider)
    terms = {"value": 100, "deadline": 200, "max_price": 1}
    await asyncio.gather(*(market.outsource("ocr", "x", task_id=t, **terms) for t in "tu"))
    await market.settle()
    store = market._stage.store
    told = Facts(store).task("consumer:u")
    assert told["waited"].endswith("10 s for a free place.")
    assert (told["plan"][0]["price"], told["plan"][0]["paid"]) == (1, 0.25)
    total = overview(store, "hour")["total"]
    assert (total["queued"], total["spent"], total["above_bids"]) == (1, 0.5, 0.3)
    assert store.ledger.verify() == []


async def test_the_auctions_span_is_a_child_of_the_consumers(market, monkeypatch):
    exporter, tracers = InMemorySpanExporter(), TracerProvider()
    tracers.add_span_processor(SimpleSpanProcessor(exporter))
    monkeypatch.setattr(trace, "get_tracer", tracers.get_tracer)
    await market.provider("a", "ocr", cost=0.123, duration=1)
    market._stage.hosts[0].agent.observers.append(AuctionSpans())
    await market.outsource("ocr", "x", task_id="t", value=10, deadline=60, max_price=1)
    spans = {span.name: span for span in exporter.get_finished_spans()}
    auction = spans["auction ocr"]
    assert auction.parent.span_id == spans["outsource ocr"].context.span_id
    assert auction.attributes["hedgebid.task"] == "consumer:t"
    assert not {0.123, 123_000} & set(auction.attributes.values())


def test_figures_have_no_false_certainty_and_no_exponent():
    shares = 0, 1e-9, 0.9994, 0.99999, 1
    assert list(map(percent, shares)) == ["0.0%", "<0.1%", "99.9%", ">99.9%", "100.0%"]
    assert list(map(rough, (5.74e-5, 0, 12_345))) == ["0.000057", "0", "12300"]


async def test_backups_cost_what_they_charged(market):
    for name, takes in ("stalls", 1000), ("works", 1):

        async def work(payload, job, takes=takes):
            job.charge(0.01)
            await asyncio.sleep(takes)
            return payload

        provider = Provider(name)
        provider.skill("ocr", cost=1 + (takes == 1), duration=1, posted=True)(work)
        await market.start(provider)
    outcome = await market.outsource("ocr", "x", value=100, deadline=60, mechanism="posted")
    await market.settle()
    total = overview(market._stage.store, "hour")["total"]
    assert (outcome.winner, total["backup_wins"]) == ("works", 1)
    assert (total["spent"], total["backup_spend"], total["above_bids"]) == (0.02, 0.01, 0)


async def test_a_task_that_still_waits_says_for_what():
    async with Market(settings={"lease_seconds": 3}) as market:
        provider = Provider("only", concurrency=1)

        @provider.skill("ocr", cost=0.1, duration=20)
        async def work(payload):
            await asyncio.sleep(20)
            return payload

        def ask(name, deadline=200):
            terms = {"value": 100, "deadline": deadline, "max_price": 1}
            return asyncio.create_task(market.outsource("ocr", "x", task_id=name, **terms))

        def waited(name):
            return Facts(store).task(f"consumer:{name}")["waited"]

        await market.start(provider)
        store, asked = market._stage.store, [ask("first"), ask("second")]
        await asyncio.sleep(10)
        assert waited("first") is None
        assert "waiting 10 s for a free place. Places in use: 1 of 1" in waited("second")
        ((advice,),) = (row["advice"] for row in overview(store, "hour")["skills"])
        assert advice["text"].startswith("Tasks waiting now: 1, with 1 of 1 places in use.")
        await asyncio.gather(*asked)
        store.actions.pause(skill="ocr", who="Ada")
        await asyncio.sleep(3)
        patient, mistake = ask("patient"), ask("mistake")
        await ask("hasty", deadline=10)
        assert waited("hasty").endswith("s for an operator's pause to end.")
        assert "s because its skill is paused" in waited("patient")
        store.actions.cancel("consumer:mistake", who="Ada")
        assert (await mistake).status == "cancelled"
        assert waited("mistake").endswith("s for its first hire, until it was cancelled.")
        store.actions.resume(skill="ocr", who="Ada")
        await patient
        assert waited("patient").endswith("for an operator's pause to end.")
