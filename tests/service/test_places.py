"""Providers with few places: who gets one, who waits, and who is turned away."""

import asyncio
import math
import random
import statistics

import pytest

from hedgebid import Provider

TERMS = {"value": 10, "deadline": 60, "max_price": 0.3}
either_bid = pytest.mark.parametrize("standing", [False, True], ids=["called", "standing"])


async def fleet(market, workers, *, concurrency=1, **script):
    return [
        await market.provider(f"w{n}", "job", cost=0.1 + n / 100, concurrency=concurrency, **script)
        for n in range(workers)
    ]


def burst(market, count, **terms):
    return asyncio.gather(*(market.submit("job", n, **TERMS | terms) for n in range(count)))


def most_at_once(runs):
    return max(sum(r.started <= run.started < r.ended for r in runs) for run in runs)


@either_bid
async def test_three_workers_finish_thirty_tasks_in_ten_runs(market, standing):
    workers = await fleet(market, 3, duration=1, standing=standing)
    outcomes = await burst(market, 30)
    assert {outcome.status for outcome in outcomes} == {"completed"}
    assert max(outcome.elapsed for outcome in outcomes) == pytest.approx(10, abs=0.3)
    assert [(len(w.runs), most_at_once(w.runs)) for w in workers] == [(10, 1)] * 3


@either_bid
async def test_a_burst_starts_at_once_and_pays_what_its_rivals_allow(market, standing):
    await fleet(market, 5, concurrency=16, duration=5, standing=standing)
    outcomes = await burst(market, 60)
    assert max(outcome.hires[0].at for outcome in outcomes) < 0.1
    # The fifth worker always has room, so no hire is paid much above its bid of 0.14.
    assert max(outcome.spent for outcome in outcomes) < 0.16


@either_bid
async def test_a_stalled_run_gets_a_backup_while_others_wait(market, standing):
    await market.provider(
        "stuck", "job", cost=0.1, duration=math.inf, declares=2, concurrency=1, standing=standing
    )
    await fleet(market, 2, duration=2, standing=standing)
    outcomes = await burst(market, 20)
    assert {outcome.status for outcome in outcomes} == {"completed"}


@either_bid
async def test_overload_turns_tasks_away_early_and_unpaid(market, standing):
    await fleet(market, 2, duration=10, standing=standing)
    tasks = [market.submit("job", n, after=2.5 * n, **TERMS) for n in range(120)]
    outcomes = await asyncio.gather(*tasks)
    lost = [outcome for outcome in outcomes if outcome.status != "completed"]
    assert len(lost) <= 120 - 2 * (300 + 40) / 10
    assert sum(outcome.spent > 0 for outcome in lost) <= 2
    assert {outcome.reason for outcome in lost if not outcome.spent} == {"busy"}
    assert statistics.median(outcome.elapsed for outcome in lost) < 5


@either_bid
async def test_consumers_take_turns_under_overload(market, standing):
    await fleet(market, 2, duration=5, standing=standing)
    crowd = burst(market, 200)
    few = [market.submit("job", n, consumer="bob", after=1 + 8 * n, **TERMS) for n in range(5)]
    assert max(outcome.elapsed for outcome in await asyncio.gather(*few)) <= 10
    assert {outcome.status for outcome in await asyncio.gather(*few)} == {"completed"}
    await crowd


async def test_a_task_that_loses_value_fastest_goes_first(market):
    await fleet(market, 1, duration=2)
    patient = burst(market, 8)
    hurried = await market.submit("job", "soon", after=0.5, delay_cost=0.3, **TERMS)
    assert hurried.elapsed == pytest.approx(3.5, abs=0.1)
    assert {outcome.status for outcome in await patient} == {"completed"}


async def test_the_order_of_waiting_reads_no_bid(market):
    def cost(call):
        return 0.01 if call.description == "cheap" else 0.25

    await market.provider("w", "job", cost=cost, duration=1, concurrency=1)
    tasks = [
        market.submit("job", n, after=n / 100, description=("dear", "cheap")[n % 2], **TERMS)
        for n in range(8)
    ]
    times = [outcome.elapsed for outcome in await asyncio.gather(*tasks)]
    assert times == sorted(times)


@either_bid
async def test_a_restarted_auctioneer_counts_the_places_that_are_taken(market, standing):
    workers = await fleet(market, 2, concurrency=2, duration=4, standing=standing)
    outcomes = burst(market, 20)
    await asyncio.sleep(5)
    await market.crash("auctioneer", restart_after=1)
    assert {outcome.status for outcome in await outcomes} == {"completed"}
    assert [most_at_once(worker.runs) for worker in workers] == [2, 2]
    assert sum(len(worker.runs) for worker in workers) == 20


@pytest.mark.parametrize("seed", range(6))
async def test_a_budget_holds_across_rounds(market, seed):
    draws = random.Random(seed)
    await fleet(market, 5, duration=lambda _: draws.choice([3, 3, math.inf]), declares=3)
    tasks = [market.submit("job", n, after=2 * n, budget=0.65, **TERMS) for n in range(15)]
    receipts = [await outcome.receipt() for outcome in await asyncio.gather(*tasks)]
    assert max(len(receipt.hires) for receipt in receipts) == 2
    assert max(receipt.spent for receipt in receipts) <= 0.65
    assert -market.balances["consumer"] == pytest.approx(sum(r.spent for r in receipts))


async def test_being_full_costs_a_provider_nothing(market):
    provider = Provider("w", concurrency=1)

    async def work(seconds: float) -> float:
        await asyncio.sleep(seconds)
        return seconds

    for skill in "job", "other":
        provider.skill(skill, cost=0.1, duration=1)(work)
    await market.start(provider)
    long = market.submit("other", 500, **TERMS | {"deadline": 1000})
    turned_away = await burst(market, 30, after=1, deadline=5)
    assert {(outcome.reason, outcome.spent) for outcome in turned_away} == {("busy", 0)}
    await long
    assert (await market.outsource("job", 1, **TERMS)).status == "completed"
