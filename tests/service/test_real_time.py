"""What the auctioneer gathers up only when it has threads and a real clock."""

import logging

import pytest

from hedgebid.testing import Market

TERMS = {"value": 10, "deadline": 30, "max_price": 1}


@pytest.mark.hedgebid(virtual_time=False, broker="memory")
async def test_a_payment_that_finds_no_company_is_stored_and_sent_all_the_same(market):
    await market.provider("a", "ocr", cost=0.1, hang=True, declares=1)
    market.submit("ocr", "page", **TERMS)
    payment = await market.transcript.wait_for("payment")
    assert market.balances["a"] == payment.message.amount == 1


async def test_every_settled_task_is_logged_once_by_the_time_the_market_closes(caplog):
    caplog.set_level(logging.INFO, "hedgebid.auctioneer")
    async with Market(virtual_time=False) as market:
        await market.provider("a", "ocr", cost=0.1, standing=True)
        outcomes = [await market.outsource("ocr", n, **TERMS) for n in range(40)]
    logged = [r.hedgebid["task"] for r in caplog.records if r.hedgebid["event"] == "task settled"]
    assert logged == [f"consumer:{outcome.task_id}" for outcome in outcomes]
