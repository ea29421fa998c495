"""A full disk, made real by SQLite's own page limit, and a store that fails at any moment."""

import asyncio

import pytest

from hedgebid import Refused
from hedgebid_marketplace.store import StoreError

TERMS = {"value": 10, "deadline": 60, "max_price": 1}


def limit_pages(market, pages):
    with market._stage.store.database.connection() as connection:
        connection.exec_driver_sql(f"PRAGMA max_page_count = {pages}")


async def test_a_full_disk_refuses_new_tasks_and_loses_no_payment(market):
    worker = await market.provider("a", "ocr", cost=0.1, duration=5)
    running = market.submit("ocr", "x" * 10, **TERMS)
    await market.transcript.wait_for("hire")
    limit_pages(market, 1)  # SQLite raises this to the size that it has
    with pytest.raises(Refused, match="cannot write to its database"):
        await market.outsource("ocr", "x" * 100_000, **TERMS)
    assert len(market.transcript.find("roll_call")) < 10, "it restarts its desks in a hot loop"
    limit_pages(market, 100_000)
    assert (await running).status == "completed"
    assert (await market.outsource("ocr", "x" * 100_000, **TERMS)).status == "completed"
    assert (len(worker.runs), market.balances["a"]) == (2, 2)


@pytest.mark.parametrize("lands", [False, True], ids=["rolled back", "committed unknown to it"])
@pytest.mark.parametrize("failing", range(1, 5))
async def test_any_one_commit_may_fail(market, monkeypatch, failing, lands):
    journal, commits = market._stage.store.journal, []

    def commit(batch, real=journal.commit):
        commits.append(batch)
        if len(commits) != failing:
            return real(batch)
        if lands:
            real(batch)
        raise StoreError("the connection was lost")

    worker = await market.provider("a", "ocr", cost=0.1, duration=5)
    monkeypatch.setattr(journal, "commit", commit)
    outcome = await market.outsource("ocr", "page", **TERMS)
    await market.settle()
    assert len(commits) > failing
    assert (outcome.result, len(worker.runs), market.balances["a"]) == ("page", 1, 1)
    assert market._stage.store.ledger.verify() == []


async def test_a_task_stored_unawares_and_then_refused_hires_nobody(market, monkeypatch):
    store = market._stage.store

    def down(*_):
        raise StoreError("the connection was lost")

    worker = await market.provider("a", "ocr", cost=0.1, duration=5)
    with monkeypatch.context() as patch:
        patch.setattr(store.journal, "commit", lambda b, real=store.journal.commit: down(real(b)))
        patch.setattr(store.leases, "renew", down)
        with pytest.raises(Refused):
            await market.outsource("ocr", "page", task_id="t", **TERMS)
        await asyncio.sleep(1)
    await asyncio.sleep(10)
    assert (store.tasks.get("consumer:t").status, worker.runs) == ("cancelled", [])


async def test_nothing_is_sent_before_it_is_stored(market, monkeypatch):
    journal, sent_before = market._stage.store.journal, []

    def commit(batch, real=journal.commit):
        sent_before.append({e.kind for e in market.transcript.find(sender="auctioneer")})
        return real(batch)

    await market.provider("a", "ocr", cost=0.1, duration=5)
    monkeypatch.setattr(journal, "commit", commit)
    await market.outsource("ocr", "page", **TERMS)
    await asyncio.sleep(1)
    decisions = ["accepted", "hire", "payment", "outcome"]
    assert [[kind for kind in decisions if kind in sent] for sent in sent_before] == [
        decisions[:count] for count in range(4)
    ]
