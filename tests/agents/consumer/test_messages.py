"""A consumer against lost, doubled and reordered messages."""

import asyncio
import math

import pytest

from hedgebid import Consumer, NoMarket, Refused
from hedgebid_broker.protocol.messages import Accepted, Check, Progress, Refusal, RollCall
from tests.agents.desk import outcome, receipt, text

TERMS = {"value": 10, "deadline": 100, "max_price": 1, "task_id": "t"}
ACCEPTED = Accepted(task="t")


def refusal(code):
    return Refusal(code=code, detail=f"because {code}", task="t")


@pytest.fixture
async def consumer(desk):
    async with Consumer() as consumer:
        await desk.exchange()
        yield consumer


@pytest.fixture
def ask(desk, consumer):
    async def ask(payload="work", **terms):
        asking = asyncio.create_task(consumer.outsource("s", payload, **TERMS | terms))
        await desk.exchange()
        return asking

    return ask


async def test_no_auctioneer_is_no_market_within_seconds(desk):
    desk.welcoming = False
    with pytest.raises(NoMarket, match="hedgebid up"):
        await Consumer().__aenter__()
    assert asyncio.get_running_loop().time() == pytest.approx(3)


async def test_a_submission_is_repeated_with_the_time_that_is_left(desk, consumer, ask):
    asking = await ask()
    await desk.exchange(wait=2)
    assert [submit.deadline for submit in desk.answers] == pytest.approx([99.5, 98.5])
    assert await desk.exchange(ACCEPTED, RollCall()) == ["hello", "fetch"]
    assert await desk.exchange(outcome(), outcome(), wait=1000) == []
    assert (await asking).result == "done"
    assert consumer.in_flight == 0


async def test_fetching_is_rare_until_the_deadline_and_then_prompt(desk, ask):
    asking = await ask(deadline=3600)
    assert len(await desk.exchange(ACCEPTED, wait=3599.9)) < 130
    assert await desk.exchange(wait=0.5) == ["fetch"]
    await desk.exchange(outcome(status="expired", result=None, reason="deadline"))
    assert ((await asking).status, (await asking).result) == ("expired", None)


async def test_many_tasks_are_asked_after_together_and_hardly_later(market):
    await market.provider("a", "s", cost=0.1, hang=True, standing=True, concurrency=1000)
    consumer, submitted = await market.consumer(), {}
    for number in range(300):
        await consumer.submit("s", "", events=False, **TERMS | {"task_id": f"t{number}"})
        submitted[f"t{number}"] = market.now
        await asyncio.sleep(0.001)
    await asyncio.sleep(0.6)
    fetches = market.transcript.find("fetch")
    assert sorted(fetch.task for fetch in fetches) == sorted(submitted)
    assert all(0.499 < fetch.at - submitted[fetch.task] < 0.551 for fetch in fetches)
    assert len({round(fetch.at, 6) for fetch in fetches if int(fetch.task[1:]) > 100}) <= 5


async def test_a_silent_market_gets_a_grace_and_then_a_withdrawal(desk, ask):
    asking = await ask()
    await desk.exchange(ACCEPTED, wait=109)
    assert not asking.done()
    assert (await desk.exchange(wait=5))[-1] == "withdraw"
    with pytest.raises(NoMarket, match="task t"):
        await asking


async def test_a_refusal_raises_with_its_code(desk, ask):
    asking = await ask()
    await desk.exchange(refusal("no_max_price"))
    with pytest.raises(Refused, match="because no_max_price") as raised:
        await asking
    assert raised.value.code == "no_max_price"


async def test_a_refused_task_that_is_accepted_after_all_is_withdrawn(desk, consumer, ask):
    asking = await ask()
    assert await desk.exchange(refusal("rate_limited"), ACCEPTED) == ["withdraw"]
    assert isinstance(asking.exception(), Refused)
    await desk.exchange(outcome(status="cancelled", result=None))
    assert consumer.in_flight == 0


async def test_unavailable_is_retried_for_a_second(desk, ask):
    asking = await ask()
    for _ in range(4):
        assert await desk.exchange(refusal("unavailable"), wait=0.3) == ["submit"]
    assert await desk.exchange(refusal("unavailable")) == ["withdraw"]
    assert asking.exception().code == "unavailable"


@pytest.mark.parametrize("code", ["unavailable", "rate_limited", "too_many_tasks"])
async def test_passing_refusals_do_not_end_an_accepted_task(desk, ask, code):
    asking = await ask()
    await desk.exchange(ACCEPTED, refusal(code), wait=5)
    await desk.exchange(refusal(code), outcome())
    assert (await asking).status == "completed"


async def test_cancelling_withdraws_until_the_outcome_comes(desk, consumer, ask):
    (await ask()).cancel()
    assert await desk.exchange(wait=1) == ["withdraw"] * 3
    await desk.exchange(outcome(status="cancelled", result=None))
    assert consumer.in_flight == 0


async def test_a_withdrawal_that_overtakes_its_submission_is_made_again(desk, consumer):
    task = await consumer.submit("s", "work", **TERMS)
    task.cancel()
    await desk.exchange(refusal("unknown_task"))
    assert (await task.outcome()).status == "cancelled"
    assert await desk.exchange(ACCEPTED) == ["withdraw"]


async def test_leaving_withdraws_open_tasks(desk):
    async with Consumer() as consumer:
        task = await consumer.submit("s", "work", **TERMS)
    assert "withdraw" in await desk.exchange()
    with pytest.raises(NoMarket, match="closed"):
        await task.outcome()


async def test_a_check_runs_once_per_provider_and_answers_every_copy(desk, ask):
    judged = []

    async def check(result):
        judged.append(result)
        return 10 / result > 1

    await ask(check=check, returns=int)
    results = {"big": "20", "zero": "0", "words": "many", "good": "2"}
    checks = [Check(task="t", provider=name, result=text(data)) for name, data in results.items()]
    assert await desk.exchange(*checks, *checks) == ["verdict"] * 4
    assert await desk.exchange(*checks) == ["verdict"] * 4
    assert [verdict.accept for verdict in desk.answers] == [False, False, False, True]
    assert "ZeroDivisionError" in desk.answers[1].detail
    assert "does not fit int" in desk.answers[2].detail
    assert judged == [20, 0, 2]


@pytest.mark.parametrize("order", [1, -1])
async def test_a_prompt_receipt_settles_the_outcome_in_either_order(desk, ask, order):
    asking = await ask()
    await desk.exchange(*[outcome(settled=False, spent=0.9), receipt()][::order])
    assert ((await asking).settled, (await asking).spent) == (True, 0.5)


async def test_a_late_receipt_does_not_hold_up_the_result(desk, consumer, ask):
    asking = await ask()
    await desk.exchange(outcome(settled=False, spent=0.9), wait=0.06)
    early = asking.result()
    assert (early.result, early.settled, early.spent) == ("done", False, 0.9)
    assert consumer.in_flight == 0
    settling = asyncio.create_task(early.receipt())
    assert await desk.exchange(outcome(settled=False), wait=1) == ["fetch", "fetch"]
    await desk.exchange(receipt())
    final = await settling
    assert (final.result, final.settled, final.spent) == ("done", True, 0.5)


async def test_calls_that_share_an_id_get_one_outcome(desk, ask):
    first, second, other = await ask(), await ask(), await ask("other work")
    assert other.exception().code == "id_reused"
    await desk.exchange(outcome())
    assert await first == await second


async def test_events_come_once_each_and_end_with_the_task(desk, consumer):
    task = await consumer.submit("s", "work", **TERMS)
    called, hired = (
        Progress(task="t", sequence=n, event=event, at=n)
        for n, event in enumerate(["called", "hired"])
    )
    desk.send(called, called, hired, outcome())
    assert [event async for event in task.events()] == [called, hired]
    assert [event async for event in task.events()] == []


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"value": math.nan}, "value"),
        ({"deadline": 0}, "deadline"),
        ({"deadline": math.inf}, "deadline"),
        ({"max_price": -1}, "max_price"),
        ({"budget": math.inf}, "budget"),
        ({"mechanism": "dutch"}, "wgpa"),
        ({"task_id": "a/b"}, "task id"),
        ({"task_class": "#"}, "task class"),
        ({"description": "x" * 2001}, "description"),
        ({"payload": b"x" * 1001}, "over the market's limit of 1,000"),
        ({"payload": "\udc80"}, "Unicode"),
        ({"payload": {1j: object()}}, "cannot be sent"),
    ],
)
async def test_bad_terms_are_refused_before_anything_is_sent(desk, ask, terms, cause):
    with pytest.raises(ValueError, match=cause):
        await (await ask(**terms))
    assert desk.answers == []


async def test_a_misspelt_term_is_not_ignored(ask):
    with pytest.raises(TypeError, match="budjet"):
        await (await ask(budjet=1))
