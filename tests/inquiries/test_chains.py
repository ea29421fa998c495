"""Chains in a whole market, in virtual time."""

import asyncio
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.chains import compare
from hedgebid import Consumer, NoMarket, Refused, Step
from hedgebid.testing import Market
from hedgebid_agents.consumer.chains.budget import StepPrices, share_out
from hedgebid_agents.consumer.chains.worth import Worth
from hedgebid_broker.protocol.messages import TaskTerms
from hedgebid_marketplace.service.inquiries.rounding import rounded_curve

TERMS = {"value": 10, "deadline": 60, "max_price": 0.5}
SKILLS = ["double", "increment", "square"]
WORK = {"double": lambda n: 2 * n, "increment": lambda n: n + 1, "square": lambda n: n * n}


async def arithmetic(market, **script):
    script = {"cost": 0.1, "duration": 1} | script
    return [await market.provider(s[0], s, result=work, **script) for s, work in WORK.items()]


def submitted(market, skill):
    submits = [entry.message for entry in market.transcript.find("submit")]
    return [submit for submit in submits if submit.task.endswith(skill)]


@pytest.mark.parametrize(
    "script", [{}, {"standing": True}, {"cost": lambda _: 0.1, "declares": None}]
)
async def test_each_result_feeds_the_next_step_on_a_fresh_market(script):
    async with Market() as market:
        await arithmetic(market, **script)
        outcome = await (await market.consumer()).chain(SKILLS, 3, **TERMS)
        await market.settle()
        assert (outcome.status, outcome.result, outcome.failed_step) == ("completed", 49, None)
        assert [(s.name, s.winner, s.result) for s in outcome.steps] == [
            ("double", "d", 6),
            ("increment", "i", 7),
            ("square", "s", 49),
        ]
        assert outcome.elapsed == pytest.approx(3, abs=0.1)
        assert (await outcome.receipt()).spent == -market.balances["consumer"] == 1.5
        assert {submitted(market, skill)[0].chain for skill in SKILLS} == {outcome.task_id}


@pytest.mark.parametrize(("deadline", "winner"), [(20, "cheap"), (6.5, "fast")])
async def test_an_early_step_buys_speed_when_a_later_one_needs_the_time(deadline, winner):
    async with Market(settings={"learn": False}) as market:
        for name, skill, cost, seconds in (
            ("cheap", "first", 0.05, 4),
            ("fast", "first", 0.4, 1),
            ("slow", "second", 0.1, 5),
        ):
            declares = {"kind": "deterministic", "time": seconds}
            await market.provider(name, skill, cost=cost, duration=seconds, declares=declares)
        terms = TERMS | {"deadline": deadline}
        outcome = await (await market.consumer()).chain(["first", "second"], "x", **terms)
    assert outcome.status == "completed"
    assert [hire.provider for hire in outcome.steps[0].hires] == [winner]


async def test_a_tight_chain_is_seldom_used_to_try_a_slow_provider():
    async with Market() as market:
        await market.provider("quick", "first", cost=0.1, duration=1)
        await market.provider("slow", "first", cost=0.1, duration=3)
        await market.provider("only", "second", cost=0.1, duration=1)
        consumer, terms = await market.consumer(), TERMS | {"deadline": 4, "delay_cost": 1}
        outcomes = [await consumer.chain(["first", "second"], n, **terms) for n in range(40)]
    hired = [hire.provider for outcome in outcomes for hire in outcome.steps[0].hires]
    assert hired.count("slow") <= 6


async def test_a_chain_that_runs_late_stops_spending():
    async with Market(settings={"learn": False}) as market:
        five = {"kind": "deterministic", "time": 5}
        await market.provider("late", "first", cost=0.1, duration=7, declares=1)
        second = await market.provider("slow", "second", cost=0.1, duration=5, declares=five)
        terms = TERMS | {"deadline": 10}
        outcome = await (await market.consumer()).chain(["first", "second"], "x", **terms)
    assert (outcome.status, outcome.failed_step, second.runs) == ("expired", "first", [])
    assert outcome.elapsed == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(
    ("last", "reason"),
    [
        (Step("sqaure"), "no_provider"),
        (Step("square", requires={"gpu": True}), "filtered"),
        (Step("square", max_price=0.01), "not_worth_it"),
    ],
)
async def test_nothing_is_spent_if_a_later_step_cannot_be_done(last, reason):
    async with Market() as market:
        await arithmetic(market)
        outcome = await (await market.consumer()).chain(["double", last], 3, **TERMS)
        assert not market.transcript.find("hire")
    assert (outcome.status, outcome.reason, outcome.spent) == ("unawarded", reason, 0)
    assert outcome.detail.startswith(f"step 2 ({last.skill}): ")


async def test_a_step_maps_checks_and_filters():
    async with Market() as market:
        await arithmetic(market)
        wrong = await market.provider("wrong", "double", cost=0.01, duration=0.1, result=-1)
        barred = await market.provider("barred", "square", cost=0.01, duration=0.1)
        steps = [
            Step("double", map=len, check=lambda n: n > 0),
            Step("square", exclude=["barred"], map=lambda n: n + 2),
        ]
        outcome = await (await market.consumer()).chain(steps, "four", returns=float, **TERMS)
    assert (outcome.result, type(outcome.result)) == (100, float)
    assert (len(wrong.runs), len(barred.runs)) == (1, 0)


async def test_a_fan_out_gathers_in_order_and_costs_less_than_it_is_worth():
    async with Market() as market:
        await market.provider("d", "double", cost=0.01, duration=1, result=WORK["double"])
        await market.provider("s", "sum", cost=0.01, duration=1, result=sum)
        consumer, steps = await market.consumer(), [Step("double", fan_out=True), "sum"]
        outcome = await consumer.chain(steps, range(100), **TERMS)
        assert outcome.steps[0].result == list(range(0, 200, 2))
        assert outcome.result == 9900
        assert outcome.spent < 10
        assert outcome.elapsed < 10
        assert (await consumer.chain(steps, [], **TERMS)).result == 0


async def test_a_failed_branch_is_named_and_cancels_the_others():
    async with Market() as market:
        provider = await market.provider(
            "a",
            "work",
            cost=0.1,
            declares=1,
            duration=lambda call: 1 if call.task.endswith("-2") else 20,
            fail=lambda call: call.task.endswith("-2") and "out of ink",
        )
        step = Step("work", name="print", fan_out=True)
        outcome = await (await market.consumer()).chain([step], [1, 2, 3], **TERMS)
        await market.settle()
        assert outcome.spent == -market.balances["consumer"]
    assert (outcome.status, outcome.failed_step) == ("failed", "print")
    assert outcome.detail.startswith("step 1 (print): item 2 of 3: ")
    assert "out of ink" in outcome.detail
    assert sorted(run.state for run in provider.runs) == ["cancelled", "cancelled", "failed"]


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (Step("square", map=lambda n: n / 0), "ZeroDivisionError"),
        (Step("square", fan_out=True), "needs a list, not int"),
        (Step("square", map=lambda _: object()), "cannot be sent"),
    ],
)
async def test_a_payload_that_cannot_be_made_fails_its_step(step, cause):
    async with Market() as market:
        await arithmetic(market)
        outcome = await (await market.consumer()).chain(["double", step], 3, **TERMS)
    assert (outcome.status, outcome.reason, outcome.failed_step) == (
        "failed",
        "bad_input",
        "square",
    )
    assert cause in outcome.detail
    assert (outcome.steps[0].result, outcome.spent) == (6, 0.5)


@pytest.mark.parametrize("budget", [0.6, 1, 1.6, 2.2])
@pytest.mark.parametrize("mechanism", ["wgpa", "posted"])
async def test_one_budget_covers_every_step(budget, mechanism):
    async with Market() as market:
        await arithmetic(market)
        for skill in SKILLS:
            await market.provider(
                f"spare-{skill}", skill, cost=0.15, duration=1, result=WORK[skill]
            )
        steps = ["double", Step("increment", map=lambda n: [n, n], fan_out=True)]
        steps.append(Step("square", map=max))
        terms = TERMS | {"budget": budget, "mechanism": mechanism, "deadline": 5}
        outcome = await (await market.consumer()).chain(steps, 3, **terms)
    assert outcome.result == 49
    assert outcome.spent <= budget


@pytest.mark.parametrize("mechanism", ["wgpa", "posted"])
@pytest.mark.parametrize("costs", [(0.45, 0.01), (0.01, 0.45)])
async def test_a_tight_budget_goes_to_the_dear_step(costs, mechanism):
    async with Market() as market:
        for skill, cost in zip("ab", costs, strict=True):
            await market.provider(skill, skill, cost=cost, duration=1)
        consumer, terms = await market.consumer(), TERMS | {"mechanism": mechanism}
        outcome = await consumer.chain(["a", "b"], "x", budget=0.7, **terms)
    assert (outcome.status, outcome.spent <= 0.7) == ("completed", True)


async def test_a_step_that_the_budget_shut_out_says_so():
    async with Market() as market:
        await arithmetic(market)
        outcome = await (await market.consumer()).chain(SKILLS, 3, budget=0.15, **TERMS)
    assert (outcome.reason, outcome.spent) == ("not_worth_it", 0)
    assert "at 0.05, the most that the chain could spare" in outcome.detail


async def test_lone_bidders_together_get_no_more_than_the_value():
    async with Market() as market:
        await arithmetic(market)
        terms = TERMS | {"value": 1.5, "max_price": 1}
        outcome = await (await market.consumer()).chain(SKILLS, 3, **terms)
    assert (outcome.result, outcome.spent <= 1.5) == (49, True)


PRICES = st.none() | st.integers(0, 10**7)


@given(
    st.integers(0, 10**8),
    st.lists(st.builds(StepPrices, st.integers(1, 50), PRICES, PRICES), min_size=1, max_size=6),
    PRICES,
)
def test_shares_fit_the_budget_and_ignore_the_steps_own_bids(left, steps, other):
    price, kept = share_out(left, steps)
    assert min(price, kept) >= 0
    assert steps[0].tasks * price + kept <= left
    assert share_out(left, [steps[0]._replace(ample_price=other), *steps[1:]]) == (price, kept)


async def test_cancelling_a_chain_cancels_its_running_steps():
    async with Market() as market:
        _, increment, square = await arithmetic(market)
        steps = ["double", Step("increment", map=range, fan_out=True), Step("square", map=sum)]
        consumer = await market.consumer()
        running = asyncio.create_task(consumer.chain(steps, 1, task_id="job", **TERMS))
        await asyncio.sleep(1.5)
        running.cancel()
        await market.settle()
        assert [run.state for run in increment.runs] == ["cancelled"] * 2
        assert not square.runs

        outcome = await consumer.chain(steps, 1, task_id="job", **TERMS)
        assert (outcome.result, outcome.spent) == (9, -market.balances["consumer"])


@pytest.mark.parametrize(
    ("dies_at", "pause"), [(0.5, 0), (0.5, 20), (1.5, 0), (1.5, 300), (2.5, 0), (2.5, 20)]
)
async def test_a_chain_goes_on_after_its_consumer_died(dies_at, pause):
    checked = []

    async def check(result):
        checked.append(result)
        return True

    steps = [
        Step("double", check=check),
        Step("increment", map=lambda n: [n, -n], fan_out=True, check=check),
        Step("square", map=max),
    ]
    async with Market() as market:
        providers = await arithmetic(market)
        first = await market.start(Consumer("ann"))
        dying = asyncio.create_task(first.chain(steps, 3, task_id="j" * 64, **TERMS))
        await asyncio.sleep(dies_at)
        await market.crash(first)
        with pytest.raises(NoMarket):
            await dying
        await asyncio.sleep(pause)
        checked.clear()
        second = await market.start(Consumer("ann"))
        outcome = await second.chain(steps, 3, task_id="j" * 64, **TERMS)
        assert (outcome.result, outcome.spent) == (49, -market.balances["ann"])
    assert [len(provider.runs) for provider in providers] == [1, 2, 1]
    assert sorted(checked) == [-5, 6, 7]


async def test_a_waiting_result_is_taken_though_the_step_has_lost_its_check():
    async with Market() as market:
        await arithmetic(market)
        first, terms = await market.start(Consumer("ann")), TERMS | {"task_id": "job"}
        dying = asyncio.create_task(first.chain([Step("double", check=bool)], 3, **terms))
        await asyncio.sleep(0.5)
        await market.crash(first)
        await asyncio.gather(dying, asyncio.sleep(2), return_exceptions=True)
        outcome = await (await market.start(Consumer("ann"))).chain(["double"], 3, **terms)
    assert (outcome.result, outcome.elapsed < 1) == (6, True)


async def test_stored_steps_need_no_provider_and_must_pass_their_checks():
    async with Market() as market:
        providers = await arithmetic(market)
        consumer, terms = await market.consumer(), TERMS | {"task_id": "job"}
        await consumer.chain(SKILLS, 3, **terms)
        for provider in providers:
            await market.crash(provider)
        assert (await consumer.chain(SKILLS, 3, **terms)).result == 49
        for strict in (Step("double", check=lambda n: n > 6), Step("double", returns=list[str])):
            refused = await consumer.chain([strict, *SKILLS[1:]], 3, **terms)
            assert (refused.reason, refused.failed_step) == ("bad_result", "double")
        with pytest.raises(Refused, match=r"step 1 \(double\)") as refusal:
            await consumer.chain(SKILLS, 4, **terms)
        assert refusal.value.code == "id_reused"
        assert market.balances["consumer"] == -1.5


async def test_a_paid_step_that_failed_is_bought_again_only_under_another_name():
    broken = [True]
    async with Market() as market:
        double = await market.provider("d", "double", cost=0.1, result=WORK["double"])
        flaky = await market.provider("f", "flaky", cost=0.1, fail=lambda _: broken[0])
        consumer, terms = await market.consumer(), TERMS | {"task_id": "job"}
        await consumer.chain(["double", "flaky"], 3, **terms)
        broken[0] = False
        again = await consumer.chain(["double", "flaky"], 3, **terms)
        assert (again.status, len(flaky.runs)) == ("failed", 1)
        assert "another name" in again.detail
        renamed = await consumer.chain(["double", Step("flaky", name="mended")], 3, **terms)
        assert (renamed.result, len(double.runs)) == (6, 1)


async def first_steps_terms(seller_of_second, cost):
    async with Market() as market:
        await market.provider("a", "first", cost=0.1, duration=1)
        await market.provider(seller_of_second, "second", cost=cost, duration=1)
        await (await market.consumer()).chain(["first", "second"], "x", budget=0.8, **TERMS)
        [submit] = submitted(market, "first")
        return submit.value, submit.value_curve, submit.max_price, submit.budget


async def test_a_step_is_not_shaped_by_its_own_bidders_later_bids():
    assert await first_steps_terms("a", 0.1) == await first_steps_terms("a", 0.4)
    assert await first_steps_terms("b", 0.1) != await first_steps_terms("b", 0.4)
    assert await first_steps_terms("b", 0.39) == await first_steps_terms("b", 0.42)


async def test_a_chain_survives_lost_messages_and_a_restart():
    async with Market(seed=3) as market:
        await arithmetic(market)
        consumer = await market.consumer()
        market.faults.drop("appraise", times=1)
        market.faults.drop("appraisal", times=1)
        running = asyncio.create_task(consumer.chain(SKILLS, 3, **TERMS))
        await asyncio.sleep(2.8)
        await market.restart("auctioneer")
        assert (await running).result == 49


async def test_many_quick_steps_under_a_long_deadline():
    async with Market() as market:
        await market.provider("i", "increment", cost=0.001, duration=0.01, result=WORK["increment"])
        terms = {"value": 10, "deadline": 86_400, "max_price": 0.01}
        assert (await (await market.consumer()).chain(["increment"] * 30, 0, **terms)).result == 30


@pytest.mark.parametrize(
    ("steps", "terms", "error", "cause"),
    [
        ("double", {}, TypeError, "list of steps"),
        ([], {}, ValueError, "at least one"),
        ([len], {}, TypeError, "name or a Step"),
        (["a"] * 65, {}, ValueError, "at most 64"),
        (["a"], {"deadline": -1}, ValueError, "deadline"),
        (["a"], {"detach": True}, TypeError, "detach"),
        (["a", Step("b", max_price=-1)], {}, ValueError, r"step 2 \(b\): max_price"),
        ([Step("a", only=["x"])], {"only": ["y"]}, ValueError, "in common"),
        ([Step("a", requires={"eu": False})], {"requires": {"eu": True}}, ValueError, "tag"),
    ],
)
async def test_a_bad_chain_is_refused_before_anything_is_sent(steps, terms, error, cause):
    async with Market() as market:
        consumer = await market.consumer()
        sent = len(market.transcript)
        with pytest.raises(error, match=cause):
            await consumer.chain(steps, 1, **TERMS | terms)
        assert len(market.transcript) == sent


def test_chains_come_close_to_backward_induction():
    best, results = compare(3, 6, markets=2, chains=20, policies=["chain"])
    assert results["chain"][0] >= 0.97 * best


@given(st.lists(st.floats(0, 1), min_size=1, max_size=60), st.floats(0, 1))
def test_a_rounded_curve_stays_near_and_gives_valid_terms_at_any_time(drops, part):
    shares = [1.0, *sorted(drops, reverse=True)]
    curve = rounded_curve(range(len(shares)), shares)
    worth = Worth.of(7, curve, len(shares))
    assert [worth.at(t) / 7 for t in range(len(shares))] == pytest.approx(shares, abs=0.005)
    assert all(left[1] >= right[1] for left, right in pairwise(worth.points))
    if worth.at(now := part * len(shares)) > 0:
        TaskTerms(**worth.terms_from(now))


async def test_a_chain_takes_the_last_default_value_and_the_sum_of_the_default_deadlines():
    skills = {
        "double": {"value": 0.01, "deadline": 20, "max_price": 0.5},
        "increment": {"deadline": 10},
        "square": {"value": 10, "deadline": 30, "max_price": 0.5},
    }
    async with Market(settings={"skills": skills}) as market:
        await arithmetic(market)
        consumer = await market.consumer()
        assert (await consumer.chain(["double", "square"], 3)).result == 36
        last = submitted(market, "square")[0]
        assert (last.value, last.deadline) == (10, pytest.approx(49, abs=0.1))
        with pytest.raises(Refused, match=r"step 2 \(increment\): give a value"):
            await consumer.chain(["double", "increment"], 3)
        with pytest.raises(Refused, match=r"step 1 \(other\): give a deadline"):
            await consumer.chain(["other", "square"], 3)


async def test_max_price_holds_for_each_step_at_posted_prices():
    async with Market() as market:
        await market.provider("d", "double", cost=0.1, duration=1)
        await market.provider("cheap", "square", cost=0.1, duration=1, fail=True)
        dear = await market.provider("dear", "square", cost=0.9, duration=1)
        consumer = await market.consumer()
        outcome = await consumer.chain(["double", "square"], 3, mechanism="posted", **TERMS)
        assert (outcome.failed_step, len(dear.runs)) == ("square", 0)


@pytest.mark.parametrize(
    ("first", "later", "budget", "status", "spent"),
    [
        (0.2, [0.3], 0.5, "completed", 0.5),
        (0.9, [0.05], 1, "completed", 0.95),
        (0.4, [0.05, 0.65], 1, "completed", 0.45),
        (0.2, [0.3], 0.45, "unawarded", 0),
    ],
)
async def test_a_budget_that_covers_the_posted_prices_is_enough(
    first, later, budget, status, spent
):
    async with Market() as market:
        await market.provider("d", "double", cost=first, duration=1)
        for number, cost in enumerate(later):
            await market.provider(f"s{number}", "square", cost=cost, duration=1)
        terms = {"value": 10, "deadline": 60, "mechanism": "posted", "budget": budget}
        outcome = await (await market.consumer()).chain(["double", "square"], 3, **terms)
        assert (outcome.status, outcome.spent) == (status, pytest.approx(spent))
