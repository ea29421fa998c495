"""Filters, posted prices, and the operator's defaults for a skill."""

import asyncio

import pytest

from hedgebid import Provider, Refused

TERMS = {"value": 10, "deadline": 60, "max_price": 1}
either_bid = pytest.mark.parametrize("standing", [False, True], ids=["called", "standing"])


async def two_regions(market, **script):
    await market.provider("us", "ocr", cost=0.1, duration=1, tags={"region": "us"}, **script)
    await market.provider("eu", "ocr", cost=0.5, duration=1, tags={"region": "eu"}, **script)


@either_bid
@pytest.mark.parametrize(
    "term", [{"only": ["eu"]}, {"exclude": ["us"]}, {"requires": {"region": "eu"}}], ids=str
)
async def test_a_provider_that_is_ruled_out_hears_nothing_of_the_task(market, term, standing):
    await two_regions(market, standing=standing)
    outcome = await market.outsource("ocr", "page", task_id="t", **TERMS | term)
    await market.settle()
    assert outcome.winner == "eu"
    market.transcript.assert_none(task="t", to="us")
    assert {entry.to for entry in market.transcript.find("call")} <= {"eu"}


@pytest.mark.parametrize(
    "term", [{"only": ["asia"]}, {"exclude": ["us", "eu"]}, {"requires": {"gpu": True}}], ids=str
)
async def test_the_outcome_names_the_filter_that_left_nobody(market, term):
    await two_regions(market)
    outcome = await market.outsource("ocr", "page", **TERMS | term)
    assert (outcome.status, outcome.reason) == ("unawarded", "filtered")
    assert f"`{min(term)}`" in outcome.detail
    assert outcome.elapsed < 3


@pytest.mark.hedgebid(
    settings={"skills": {"ocr": {"providers": {"eu": {"tags": {"region": "us"}}}}}}
)
async def test_pinned_tags_replace_those_that_a_provider_claims(market):
    await two_regions(market)
    outcome = await market.outsource("ocr", "page", requires={"region": "eu"}, **TERMS)
    assert outcome.reason == "filtered"


@either_bid
async def test_a_slowly_rising_offer_does_not_find_a_sealed_bid(market, standing):
    await two_regions(market, standing=standing)
    for cents in 30, 31, 32:
        low = await market.outsource("ocr", "x", only=["eu"], **TERMS | {"max_price": cents / 100})
        assert low.status == "unawarded"
    with pytest.raises(Refused, match="double the offer"):
        await market.outsource("ocr", "x", only=["eu"], **TERMS | {"max_price": 0.33})
    doubled = await market.outsource("ocr", "x", only=["eu"], **TERMS | {"max_price": 0.64})
    assert (doubled.status, doubled.spent) == ("completed", 0.64)


@either_bid
async def test_posted_prices_pay_the_bid_and_need_no_max_price(market, standing):
    await market.provider("private", "ocr", cost=0.01, duration=1, posted=False, standing=standing)
    await market.provider("listed", "ocr", cost=0.2, duration=1, standing=standing)
    outcome = await market.outsource(
        "ocr", "x", task_id="t", value=9, deadline=60, mechanism="posted"
    )
    assert (outcome.winner, outcome.spent) == ("listed", 0.2)
    market.transcript.assert_none(task="t", to="private")


async def test_posted_prices_with_no_taker_name_the_flag(market):
    provider = Provider("a")
    provider.skill("ocr", cost=0.1)(str.upper)
    await market.start(provider)
    outcome = await market.outsource("ocr", "x", value=9, deadline=60, mechanism="posted")
    assert (outcome.status, outcome.reason) == ("unawarded", "not_posted")
    assert "--posted" in outcome.detail


DEFAULTS = {"value": 5, "deadline": 20, "mechanism": "posted", "exclude": ["us"], "delay_cost": 0.1}


@pytest.mark.hedgebid(settings={"skills": {"ocr": DEFAULTS}})
async def test_a_skills_defaults_fill_in_what_the_consumer_leaves_out(market):
    await two_regions(market)
    bare = await market.outsource("ocr", "page")
    assert (bare.winner, bare.spent) == ("eu", 0.5)
    own = await market.outsource("ocr", "page", exclude=[], value_curve=[[10, 0.5]])
    assert (own.winner, own.spent) == ("us", 0.1)
    with pytest.raises((Refused, TypeError, ValueError), match="value"):
        await market.outsource("zip", "page")


async def test_a_cost_of_delay_brings_the_backup_forward(market):
    await market.provider("stuck", "ocr", cost=0.001, declares=0.01, hang=True)
    await market.provider("sound", "ocr", cost=0.002, duration=0.01)
    outcome = await market.outsource("ocr", "x", value=1, deadline=30, max_price=0.01, delay_cost=1)
    assert (outcome.winner, outcome.elapsed < 0.1) == ("sound", True)


@either_bid
@pytest.mark.parametrize(
    ("limit", "reason", "advice"),
    [
        ({"budget": 0.05}, "over_budget", "raise the budget"),
        ({"max_price": 0.05}, "not_worth_it", "raise the max price"),
        ({"value": 0.05}, "not_worth_it", "raise the value"),
    ],
)
async def test_the_limit_that_a_posted_price_passes_is_named(
    market, limit, reason, advice, standing
):
    await two_regions(market, standing=standing)
    terms = {"value": 9, "deadline": 60, "mechanism": "posted"} | limit
    outcome = await market.outsource("ocr", "x", **terms)
    assert (outcome.reason, outcome.detail.endswith(advice)) == (reason, True)


@either_bid
@pytest.mark.hedgebid(settings={"require_deposits": True})
async def test_posted_tasks_of_great_value_share_a_small_deposit(market, standing):
    await two_regions(market, standing=standing)
    market.deposit("consumer", 20)
    terms = {"value": 1e5, "deadline": 60, "mechanism": "posted"}
    outcomes = await asyncio.gather(*(market.submit("ocr", n, **terms) for n in range(10)))
    assert {outcome.status for outcome in outcomes} == {"completed"}
    assert market.balances["consumer"] == pytest.approx(20 - sum(o.spent for o in outcomes))


@pytest.mark.parametrize(("wanted", "status"), [(False, "completed"), (0, "unawarded")])
async def test_a_tag_matches_only_a_value_of_its_own_type(market, wanted, status):
    await market.provider("a", "ocr", cost=0.1, tags={"keeps": False})
    assert (
        await market.outsource("ocr", "x", requires={"keeps": wanted}, **TERMS)
    ).status == status
