"""The consumer's terms and the operator's settings, through the real auction."""

import asyncio

import pytest

from hedgebid import HedgebidError, Refused
from hedgebid_marketplace.service.dispatch import pricing
from hedgebid_marketplace.settings import BadSettings, load_settings

TERMS = {"value": 100, "deadline": 60, "max_price": 1}
FLAKY = {"duration": {"kind": "deterministic", "time": 10, "never": 0.3}}
PINNED = {"skills": {"ocr": {"providers": dict.fromkeys("abc", FLAKY)}}}
PRIOR = {"skills": {"ocr": {"cost_prior": {"kind": "uniform", "low": 0.2, "high": 0.6}}}}


async def three_that_hang(market):
    for name, cost in zip("abc", (0.1, 0.2, 0.3), strict=True):
        await market.provider(name, "ocr", cost=cost, hang=True)


@pytest.mark.hedgebid(settings=PINNED)
@pytest.mark.parametrize(
    ("terms", "starts"),
    [
        ({}, [0, 10, 20]),
        ({"mechanism": "simultaneous"}, [0, 0, 0]),
        ({"mechanism": "single"}, [0]),
        ({"budget": 2.999999}, [0, 10]),
        ({"budget": 0.5}, []),
    ],
)
async def test_the_mechanism_and_the_budget_shape_the_plan(market, terms, starts):
    await three_that_hang(market)
    outcome = await market.outsource("ocr", "page", **TERMS | terms)
    assert [hire.at for hire in outcome.hires] == pytest.approx(starts, abs=1e-6)
    assert outcome.spent <= terms.get("budget", 3)


@pytest.mark.hedgebid(settings=PINNED)
async def test_a_single_hire_is_paid_the_second_price(market):
    await three_that_hang(market)
    outcome = await market.outsource("ocr", "page", mechanism="single", **TERMS)
    assert [(hire.provider, hire.payment) for hire in outcome.hires] == [("a", 0.2)]


@pytest.mark.hedgebid(settings=PRIOR)
@pytest.mark.parametrize(("max_price", "paid"), [(None, 0.6), (5, 0.6), (0.4, 0.4), (0.15, 0)])
async def test_a_lone_bidder_is_paid_the_lower_of_the_priors_top_and_the_max_price(
    market, max_price, paid
):
    await market.provider("a", "ocr", cost=0.1, duration=1)
    outcome = await market.outsource("ocr", "page", **TERMS | {"max_price": max_price})
    assert outcome.spent == paid


@pytest.mark.parametrize(("window", "used"), [(1e-9, 0.01), (5, 5), (600, 30)])
async def test_the_window_leaves_time_for_bids_and_for_work(market, window, used):
    await market.provider("a", "ocr", cost=0.1, duration=1)
    await market.send({"kind": "hello", "skills": ["ocr"]}, sender="silent")
    outcome = await market.outsource("ocr", "page", window=window, **TERMS)
    assert outcome.hires[0].at == pytest.approx(used)


async def test_a_market_without_money_works(market):
    await market.provider("a", "ocr", cost=0, duration=1)
    outcome = await market.outsource("ocr", "page", **TERMS | {"max_price": 0, "budget": 0})
    assert (outcome.status, outcome.spent) == ("completed", 0)


@pytest.mark.hedgebid(settings={"require_deposits": True})
async def test_a_deposit_admits_only_the_tasks_that_it_covers(market):
    await market.provider("a", "ocr", cost=0.1, duration=1)
    market.deposit("consumer", 2.5)
    tasks = [market.submit("ocr", "page", **TERMS) for _ in range(4)]
    ends = await asyncio.gather(*tasks, return_exceptions=True)
    assert [getattr(end, "code", None) for end in ends] == [None] * 2 + ["insufficient_funds"] * 2
    assert market.balances["consumer"] == 0.5


async def test_a_task_id_runs_once_and_belongs_to_its_account(market):
    worker = await market.provider("a", "ocr", cost=0.1, duration=1)
    first = await market.outsource("ocr", "page", task_id="t", **TERMS)
    await market.restart("auctioneer")
    again = await market.outsource("ocr", "page", task_id="t", **TERMS)
    assert (again.result, again.hires, len(worker.runs)) == ("page", first.hires, 1)
    for skill, payload in ("ocr", "other"), ("zip", "page"):
        with pytest.raises(Refused, match="use a new id"):
            await market.outsource(skill, payload, task_id="t", **TERMS)
    assert (await market.submit("ocr", "his", consumer="bob", task_id="t", **TERMS)).result == "his"


@pytest.mark.hedgebid(settings={"retention_days": 0.001, "lease_seconds": 40})
async def test_an_expired_task_is_not_run_again(market):
    worker = await market.provider("a", "ocr", cost=0.1, duration=1)
    await market.outsource("ocr", "page", task_id="t", **TERMS)
    await asyncio.sleep(200)
    with pytest.raises(Refused, match="ended as completed"):
        await market.outsource("ocr", "page", task_id="t", **TERMS)
    assert (len(worker.runs), market.balances["a"]) == (1, 1)


async def test_a_cancel_that_overtakes_its_task_hires_nobody(market):
    await market.provider("a", "ocr", cost=0.1, duration=1)
    await market.send({"kind": "withdraw", "task": "t"}, sender="consumer", skill="ocr")
    await market.transcript.wait_for("refusal")
    assert (await market.outsource("ocr", "page", task_id="t", **TERMS)).status == "cancelled"
    market.transcript.assert_none("call")


async def test_a_fault_in_the_solver_fails_only_its_task(market, monkeypatch):
    await market.provider("a", "ocr", cost=0.1, duration=1)
    with monkeypatch.context() as patch:
        patch.setattr(pricing.awards, "solve", lambda *_, **__: 1 / 0)
        outcome = await market.outsource("ocr", "page", **TERMS)
    assert (outcome.status, outcome.reason) == ("failed", "solver_error")
    assert (await market.outsource("ocr", "page", **TERMS)).status == "completed"


def test_variables_override_the_file_which_overrides_the_defaults(tmp_path, monkeypatch):
    text = "window = 2\nconfirm_timeout = 9\n[skills.ocr.providers.a]\n"
    text += 'duration = { kind = "exponential", rate = 3 }\n'
    (tmp_path / "market.toml").write_text(text, encoding="utf-16", newline="\r\n")
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path))
    monkeypatch.setenv("HEDGEBID_WINDOW", "4")
    settings = load_settings()
    assert (settings.window, settings.confirm_timeout, settings.absence_grace) == (4, 9, 1)
    assert settings.skills["ocr"].providers["a"].duration.rate == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("windo = 1", "windo"),
        ("window = nan", "window"),
        ("window = ", "line 1"),
        ('[skills."a b"]', "a b"),
        ('[skills.s]\ncost_prior = { kind = "uniform", high = -1 }', "skills.s.cost_prior"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, cause):
    (tmp_path / "market.toml").write_text(text + "\n")
    with pytest.raises(BadSettings, match=cause):
        load_settings(tmp_path / "market.toml")


async def test_a_stream_cut_by_the_consumers_own_limit_is_no_failure_of_its_provider(market):
    await market.provider("a", "chat", cost=0.1, chunks=range(100), interval=1)
    consumer = await market.consumer()
    with pytest.raises(HedgebidError, match=r"more than 3\.5 s"):
        async with consumer.stream("chat", "hi", max_duration=3.5, **TERMS) as stream:
            async for _ in stream:
                pass
    outcome = await market.transcript.wait_for("outcome")
    assert [hire.state for hire in outcome.message.hires] == ["cancelled"]
