"""Quotes agree with what then happens, and keep bids sealed."""

import asyncio
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.quotes import SCENES, compare
from hedgebid import Refused
from hedgebid.testing import Market
from hedgebid_marketplace.service.inquiries.rounding import nearest_rung

TERMS = {"value": 10, "deadline": 2, "max_price": 1}


async def test_a_quote_agrees_with_a_thousand_tasks():
    [quote, *_], (success, spend, seconds) = await compare(SCENES["declared"], 1000)
    assert 0.5 < quote.success_probability < 0.97
    assert quote.success_probability == pytest.approx(success, abs=0.03)
    assert quote.expected_spend == pytest.approx(spend, rel=0.1)
    assert quote.expected_time == pytest.approx(seconds, rel=0.1)


async def test_an_accounts_own_tasks_correct_its_quotes_until_the_providers_change():
    async with Market(settings={"learn": False}) as market:
        await market.provider("a", "ocr", cost=0.5, duration=0.1, charge=0.123)
        ann, bob = await market.consumer("ann"), await market.consumer("bob")

        async def spend(consumer, **terms):
            return (await consumer.quote("ocr", **TERMS | terms)).expected_spend

        assert await spend(ann) == 1
        for page in range(60):
            await ann.outsource("ocr", page, **TERMS)
        assert await spend(ann) == pytest.approx(0.123, rel=0.05)
        assert (await spend(bob), await spend(ann, max_price=0.9)) == (1, 0.9)
        await market.restart("a")
        assert await spend(ann) == 1


async def test_a_crowd_lowers_quotes_only_while_it_lasts():
    async with Market(settings={"learn": False}) as market:
        await market.provider("a", "ocr", cost=0.1, duration=0.5, concurrency=1, standing=True)
        consumer = await market.consumer()
        alone = await consumer.quote("ocr", **TERMS)
        tasks = [market.submit("ocr", n, after=n / 4, **TERMS) for n in range(100)]
        await asyncio.sleep(20.1)
        crowded = await consumer.quote("ocr", **TERMS)
        done = [outcome.status == "completed" for outcome in await asyncio.gather(*tasks)]
        assert crowded.success_probability == pytest.approx(fmean(done), abs=0.05)
        assert fmean(done) < 0.6
        assert await consumer.quote("ocr", **TERMS) == alone


async def probe(cost, rate):
    """All that a curious consumer learns from closing in on one provider's bid."""
    async with Market() as market:
        await market.provider("a", "ocr", cost=cost, rate=rate, duration=1, standing=True)
        await market.provider("b", "ocr", cost=0.05, duration=1)
        consumer, quotes = await market.consumer(), []
        for step in range(20):
            near = 0.34 + step / 400
            for terms in (
                {"only": ["a"], "max_price": near},
                {"only": ["a"], "value": 2 * near + 0.1},
                {"only": ["a"], "max_price": 0.5, "size": 100 + 2 * step},
                {"only": ["a"], "mechanism": "posted", "budget": near},
                {"mechanism": "single"},
            ):
                quotes.append(await consumer.quote("ocr", **TERMS | {"deadline": 9} | terms))
                await asyncio.sleep(0.5)
        return quotes


async def test_no_series_of_quotes_tells_two_bids_of_one_rung_apart():
    low, high = await probe(0.3471, 0.00116), await probe(0.3789, 0.00124)
    assert low == high
    assert {quote.reason for quote in low} == {None, "not_worth_it"}


@given(st.floats(1e-6, 1e9))
def test_a_rung_is_near_and_stays_put(amount):
    rung = nearest_rung(amount)
    assert rung == pytest.approx(amount, rel=0.07)
    assert nearest_rung(rung) == rung


async def test_quotes_are_limited_for_each_account():
    async with Market() as market:
        await market.provider("a", "ocr", cost=0.1, duration=1)
        curious = await market.consumer("curious")
        for number in range(60):
            await curious.quote("ocr", **TERMS | {"value": 10 + number})
        with pytest.raises(Refused, match="too many quotes") as refusal:
            await curious.quote("ocr", **TERMS | {"value": 9})
        assert refusal.value.code == "rate_limited"
        assert (await (await market.consumer()).quote("ocr", **TERMS)).expected_spend > 0
        await asyncio.sleep(1)
        assert (await curious.quote("ocr", **TERMS)).expected_spend > 0


async def test_a_bid_at_the_max_price_is_quoted_though_it_rounds_up():
    async with Market() as market:
        await market.provider("a", "ocr", cost=0.177, duration=0.1)
        quote = await (await market.consumer()).quote("ocr", **TERMS | {"max_price": 0.177})
        assert (quote.reason, quote.expected_spend, quote.guessed) == (None, 0.177, 0)


async def test_an_unknown_bid_is_guessed_until_a_task_has_shown_it():
    async with Market() as market:
        await market.provider("a", "ocr", cost=lambda _: 0.3, duration=0.1)
        consumer, terms = await market.consumer(), TERMS | {"mechanism": "posted"}
        fresh = await consumer.quote("ocr", **terms)
        assert (fresh.providers, fresh.guessed, fresh.reason) == (1, 1, None)
        await consumer.outsource("ocr", "page", **terms)
        later = await consumer.quote("ocr", **terms)
        assert (later.guessed, later.expected_spend) == (0, 0.3)


@pytest.mark.parametrize(
    ("skill", "terms", "reason"),
    [
        ("orc", {}, "no_provider"),
        ("ocr", {"exclude": ["a"]}, "filtered"),
        ("ocr", {"mechanism": "posted"}, "not_posted"),
        ("ocr", {"budget": 0.5}, "over_budget"),
        ("ocr", {"max_price": 0.05}, "not_worth_it"),
        ("ocr", {"value": 0.15}, "not_worth_it"),
    ],
)
async def test_a_quote_gives_the_reason_that_the_task_would(skill, terms, reason):
    async with Market() as market:
        await market.provider("a", "ocr", cost=0.1, duration=0.1, posted=False)
        consumer = await market.consumer()
        quote = await consumer.quote(skill, **TERMS | terms)
        outcome = await consumer.outsource(skill, "page", **TERMS | terms)
    assert (quote.reason, outcome.reason) == (reason, reason)
    assert "'ocr'" in quote.detail or reason == "over_budget"
    assert (quote.success_probability, quote.expected_spend, quote.expected_time) == (0, 0, None)


async def test_a_quote_takes_the_defaults_and_refuses_what_a_task_would():
    async with Market(settings={"skills": {"ocr": TERMS}}) as market:
        await market.provider("a", "ocr", cost=0.1, duration=0.1)
        await market.provider("b", "other", cost=0.1)
        consumer = await market.consumer()
        assert await consumer.quote("ocr") == await consumer.quote("ocr", **TERMS)
        with pytest.raises(Refused, match="max price"):
            await consumer.quote("other", value=1, deadline=1)
        with pytest.raises(ValueError, match="deadline"):
            await consumer.quote("ocr", deadline=-1)
