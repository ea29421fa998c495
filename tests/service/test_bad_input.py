"""A bad message is answered with its cause, and the task beside it goes on."""

import asyncio
import json
import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgebid import Refused
from hedgebid_broker.protocol.messages import BadMessage, decode
from hedgebid_broker.protocol.money import as_amount, millionths_down, millionths_up

TERMS = {"value": 10, "deadline": 60, "max_price": 1}
SUBMIT = {"kind": "submit", "task": "bad", "payload": {"type": "text", "data": "x"}} | TERMS


def submit(**changes):
    return json.dumps(SUBMIT | changes).encode()


@pytest.mark.hedgebid(settings={"max_payload": 1000})
@pytest.mark.parametrize(
    ("data", "code", "cause"),
    [
        (b"", "malformed", "JSON"),
        (b"\xff\xfe", "malformed", "JSON"),
        (b"[" * 5000, "malformed", "recursion limit"),
        (b"[1]", "malformed", "one JSON object"),
        (submit(kind="bribe"), "malformed", "bribe"),
        (submit(v=2), "unsupported_version", "version 2"),
        (submit(value=float("nan")), "malformed", "value"),
        (submit(deadline=float("inf")), "malformed", "deadline"),
        (submit(max_price=-1), "malformed", "max_price"),
        (submit(budget="1"), "malformed", "budget"),
        (submit(task="a/#"), "malformed", "task"),
        (submit(description="\ud800"), "malformed", "JSON"),
        (submit(max_price=None), "no_max_price", "give a max price"),
        (submit(payload={"type": "text", "data": "é" * 501}), "too_large", "1002 bytes"),
        (submit(payload={"type": "bytes", "data": "!!!"}), "malformed", "base64"),
        (
            submit(kind="result", task="consumer:good", result=SUBMIT["payload"]),
            "malformed",
            "topic",
        ),
        (submit(kind="withdraw", task="good"), "unknown_task", "no such task"),
        (submit(kind="fetch", task="good"), "unknown_task", "no such task"),
    ],
    ids=lambda value: str(value)[-24:],
)
async def test_a_bad_message_is_refused(market, data, code, cause):
    await market.provider("a", "ocr", cost=0.1, duration=10)
    good = market.submit("ocr", "page", task_id="good", **TERMS)
    await market.transcript.wait_for("started")
    await market.consumer("mallory")
    await market.send(data, sender="mallory", skill="ocr")
    refusal = (await market.transcript.wait_for("refusal", to="mallory")).message
    assert (refusal.code, cause in refusal.detail) == (code, True), refusal
    assert (await good).result == "page"


async def test_a_bid_with_a_bad_duration_stands_without_it(market):
    await market.provider("a", "ocr", cost=0.1, declares={"kind": "lognormal", "median": -1})
    assert (await market.outsource("ocr", "page", **TERMS)).winner == "a"
    assert "median" in market.transcript.assert_one("refusal", code="bad_duration").message.detail


@pytest.mark.hedgebid(settings={"max_tasks_per_account": 2, "max_tasks": 3})
async def test_tasks_past_a_limit_are_refused_at_once(market):
    await market.provider("a", "ocr", cost=0.1, duration=10)
    running = [market.submit("ocr", "page", **TERMS) for _ in range(2)]
    await market.transcript.wait_for("started", count=2)
    with pytest.raises(Refused, match="this account has 2 tasks"):
        await market.outsource("ocr", "page", **TERMS)
    running.append(market.submit("ocr", "page", consumer="bob", **TERMS))
    await market.transcript.wait_for("started", count=3)
    with pytest.raises(Refused, match="the auctioneer has 3 tasks"):
        await market.submit("ocr", "page", consumer="bob", **TERMS)
    assert market.now < 1
    assert {(await task).status for task in running} == {"completed"}
    assert (await market.outsource("ocr", "page", **TERMS)).status == "completed"


@pytest.mark.hedgebid(settings={"max_message_rate": 10})
async def test_a_flood_uses_up_only_its_own_accounts_allowance(market):
    await market.provider("a", "ocr", cost=0.1)
    for number in range(300):
        await market.send({"kind": "fetch", "task": f"t{number}"}, sender="mallory", skill="ocr")
    assert (await market.outsource("ocr", "page", **TERMS)).status == "completed"
    assert len(market.transcript.find("refusal", code="rate_limited", to="mallory")) == 250
    assert market.now < 0.1


@given(
    st.binary(max_size=40)
    | st.dictionaries(
        st.sampled_from([*SUBMIT, "v"]), st.floats() | st.text() | st.lists(st.none())
    ).map(lambda changes: submit(**changes))
)
def test_decoding_gives_a_message_or_a_cause(data):
    try:
        assert decode(data).kind == "submit"
    except BadMessage as bad:
        assert str(bad)


@given(st.floats(0, 1e9))
def test_money_rounds_toward_whoever_named_the_amount(amount):
    down, up = millionths_down(amount), millionths_up(amount)
    assert as_amount(down) <= amount <= as_amount(up)
    assert up - down <= 1
    assert millionths_up(as_amount(up)) == millionths_down(as_amount(up)) == up


@given(st.integers(0, 10**15), st.sampled_from([0, math.inf, None]))
def test_money_is_rounded_as_its_shortest_decimal_form(millionths, towards):
    amount = as_amount(millionths)
    amount = amount if towards is None else math.nextafter(amount, towards)
    exact = Decimal(repr(amount)).scaleb(6)
    assert millionths_down(amount) == math.floor(exact)
    assert millionths_up(amount) == math.ceil(exact)


@pytest.mark.hedgebid(settings={"max_message_rate": 10})
async def test_a_flood_that_goes_on_is_ignored_until_it_slows_down(market):
    async def refusals_of(count):
        before = len(market.transcript.find("refusal", to="mallory"))
        for _ in range(count):
            await market.send({"kind": "fetch", "task": "t"}, sender="mallory", skill="ocr")
        await asyncio.sleep(1.1)
        return len(market.transcript.find("refusal", to="mallory")) - before

    await market.provider("a", "ocr", cost=0.1)
    assert await refusals_of(2100) == 2000
    assert [await refusals_of(count) for count in (30, 30)] == [0, 0]
    assert (await market.outsource("ocr", "page", **TERMS)).status == "completed"
    assert [await refusals_of(count) for count in (1, 1)] == [0, 1]
