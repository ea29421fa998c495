import asyncio
import threading
import time

import pytest

from hedgebid import Consumer, Job, NoMarket, Provider, Refused
from hedgebid.testing import Market
from hedgebid_broker.protocol.messages import Bid, Call, Cancel, Hello, Result
from hedgebid_broker.protocol.payload import Payload

TERMS = {"value": 100, "deadline": 3600, "max_price": 1}


def provider_of(handler, name="mine", **options):
    provider = Provider(name, **options)
    provider.skill("ocr", cost=0.1, duration=60)(handler)
    return provider


async def test_agents_join_whatever_address_they_were_given(market):
    async def ocr(page: str) -> str:
        await asyncio.sleep(3000)
        return page.upper()

    nowhere = "mqtt://broker.invalid"
    async with provider_of(ocr, url=nowhere), Consumer(url=nowhere) as consumer:
        outcome = await consumer.outsource("ocr", "page", **TERMS)
    assert (outcome.result, outcome.elapsed) == ("PAGE", 3000)


async def test_a_blocking_handler_takes_no_virtual_time(market):
    await market.start(provider_of(lambda page: time.sleep(0.3) or page))
    outcome = await market.outsource("ocr", "page", **TERMS)
    assert (outcome.status, outcome.elapsed) == ("completed", 0)


@pytest.mark.hedgebid(patience=30)
@pytest.mark.parametrize(("sleep", "ended"), [(None, 3600), (5000, 3600), (600, 600)])
async def test_a_blocking_handler_waits_for_its_cancel_in_virtual_time(market, sleep, ended):
    woke = []

    def ocr(page, job: Job):
        woke.append((job.wait_cancelled(sleep), market.now))

    await market.start(provider_of(ocr))
    await market.outsource("ocr", "page", **TERMS)
    await market.settle()
    assert woke == [(ended == 3600, ended)]


@pytest.mark.hedgebid(patience=0.3)
async def test_a_hung_blocking_handler_does_not_hang_the_test(market):
    with (stuck := threading.Lock()):
        await market.start(provider_of(lambda _: stuck.acquire()))
        assert (await market.outsource("ocr", "page", **TERMS)).status == "expired"


async def test_a_provider_that_never_confirms_is_not_paid(market):
    provider = await market.provider("a", "ocr", cost=0.1, confirm=False)
    outcome = await market.outsource("ocr", "page", **TERMS)
    assert [(hire.state, hire.payment) for hire in outcome.hires] == [("unconfirmed", 0)]
    assert provider.runs == []


async def test_a_script_can_follow_a_trace(market):
    trace = {"0": (0.1, 5, False), "1": (0.2, 7, "boom"), "2": (None, 0, False)}
    provider = await market.provider(
        "a",
        "ocr",
        cost=lambda call: trace[call.description][0],
        duration=lambda call: trace[call.description][1],
        fail=lambda call: trace[call.description][2],
        result=lambda payload: payload * 2,
    )
    outcomes = [await market.outsource("ocr", 21, description=row, **TERMS) for row in trace]
    assert [(o.status, o.elapsed, o.result) for o in outcomes] == [
        ("completed", 5, 42),
        ("failed", 7, None),
        ("unawarded", 0, None),
    ]
    assert outcomes[1].hires[0].error == "boom"
    assert [entry.message.cost for entry in market.transcript.find("bid")] == [0.1, 0.2]
    assert [run.state for run in provider.runs] == ["answered", "failed"]


async def test_a_provider_played_by_hand(market):
    await market.send(Hello(skills=("ocr",)), sender="hand")
    task = market.submit("ocr", "page", **TERMS)
    key = (await market.transcript.wait_for("call")).message.task
    await market.send(Bid(task=key, cost=0.1, duration=1), sender="hand")
    await market.transcript.wait_for("hire", to="hand")
    await market.send(Result(task=key, result=Payload(type="text", data="done")), sender="hand")
    assert (await task).result == "done"


async def test_an_auctioneer_played_by_hand(market):
    await market.provider("a", "ocr", cost=0.1)
    await market.crash("auctioneer")
    about = {"task": "c:t", "skill": "ocr", "epoch": 1}
    rules = {"window": 1, "mechanism": "wgpa", "payload_size": 0}
    await market.send(Call(**about, **rules, **TERMS), sender="auctioneer")
    assert (await market.transcript.wait_for("bid")).message.cost == 0.1
    await market.send(Cancel(**about, reason="cancelled"), sender="auctioneer", to="a")
    await market.transcript.wait_for("stopped", sender="a", started=False)


async def test_bytes_go_out_on_the_senders_own_connection(market):
    await market.provider("a", "ocr", cost=0.1)
    await market.outsource("ocr", "page", **TERMS)
    sent = await market.send(b"\xff", sender="a", skill="ocr")
    assert sent.topic == market.transcript.find("bid")[0].topic
    await market.transcript.wait_for("refusal", to="a", code="malformed")


@pytest.mark.hedgebid(
    settings={
        "require_deposits": True,
        "skills": {"ocr": {"cost_prior": {"kind": "uniform", "low": 0, "high": 0.5}}},
    }
)
async def test_the_operators_settings_and_deposits(market):
    await market.provider("a", "ocr", cost=0.1)
    with pytest.raises(Refused, match="deposit"):
        await market.outsource("ocr", "page", value=10, deadline=5)
    market.deposit("consumer", 2)
    await market.outsource("ocr", "page", value=10, deadline=5)
    assert market.balances["consumer"] == 1.5


async def test_the_environment_is_not_read(monkeypatch):
    monkeypatch.setenv("HEDGEBID_REQUIRE_DEPOSITS", "true")
    async with Market() as market:
        await market.provider("a", "ocr", cost=0.1)
        assert (await market.outsource("ocr", "page", **TERMS)).status == "completed"


async def test_a_closed_market_leaves_nothing_behind(monkeypatch, tmp_path):
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path))
    monkeypatch.delenv("HEDGEBID_URL", raising=False)
    wall_clock, loop = time.time, asyncio.get_running_loop()
    async with Market() as market:
        await market.provider("a", "ocr", cost=0.1, hang=True)
        market.faults.delay("payment", seconds=100)
        market.submit("ocr", "page", **TERMS)
        await market.transcript.wait_for("payment")
        market.cut_off("a", seconds=100)
    assert asyncio.all_tasks() == {asyncio.current_task()}
    assert all(timer.cancelled() for timer in loop._scheduled)
    assert time.time is wall_clock
    assert loop.time() == pytest.approx(time.monotonic(), abs=30)
    with pytest.raises(NoMarket, match="no market found"):
        await Consumer().__aenter__()
    with pytest.raises(RuntimeError, match="closed"):
        await market.provider("b", "ocr", cost=0.1)


async def test_settling_names_who_is_still_busy(market):
    await market.provider("a", "ocr", cost=0.1, hang=True)
    market.submit("ocr", "page", **TERMS)
    with pytest.raises(AssertionError, match="still held by auctioneer, a, consumer"):
        await market.settle(timeout=60)


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda m: m.provider("a", "ocr"), "missing keyword argument 'cost'"),
        (lambda m: m.provider("a", "ocr", cost=1, takes=2), "unexpected keyword argument 'takes'"),
        (lambda m: m.provider("a", "ocr", cost=1, duration={}), "goes in `declares`"),
        (lambda m: m.provider("auctioneer", "ocr", cost=1), "choose another name"),
        (lambda m: m.start(print), "a Provider or a Consumer"),
        (lambda m: m.crash("nobody"), "no agent named 'nobody'"),
        (lambda m: m.cut_off("nobody"), "no agent named 'nobody'"),
        (lambda m: m.skew("auctioneer", seconds=1), "before it starts"),
        (lambda m: m.send(b"x", sender="a"), "skill='NAME'"),
        (lambda m: m.send(b"x", sender="auctioneer"), "to='NAME'"),
        (lambda m: m.faults.drop("hires"), "no kind of message"),
        (lambda m: m.faults.drop(probability=30), "from 0 to 1"),
        (lambda m: m.faults.delay(seconds=-1), "not a time"),
        (lambda _: Market(broker="nats"), "memory, embedded, or a URL"),
        (lambda _: Market(settings={"windw": 1}), "windw"),
    ],
)
async def test_mistakes_are_explained(market, mistake, complaint):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=complaint):
        await mistake(market)
