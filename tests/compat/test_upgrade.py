"""What the release stored opens whole, and its tasks in flight go on."""

import asyncio
import sqlite3
from contextlib import closing
from functools import partial

import pytest

from hedgebid.testing import Market
from hedgebid.testing.settings import settings_for
from hedgebid.tools.recording.cases import cases_in
from hedgebid.tools.recording.files import read
from hedgebid.tools.recording.replay import judge
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.store import Store
from tests.compat.markets import released_market
from tests.compat.release import FIXTURES, released
from tests.compat.write_fixtures import SETTINGS, TERMS


@pytest.mark.parametrize(
    "upon", ["accepted", "bid", "minutes", "payment", "check", "cancel", "outcome"]
)
async def test_a_task_goes_on_when_the_auctioneer_is_upgraded_in_its_midst(upon, tmp_path):
    url = f"sqlite:///{tmp_path}/market.db"
    open_store = partial(released("hedgebid_marketplace.store").Store, url)
    async with released_market(open_store, settings=SETTINGS) as market:
        stage = market._stage
        market.deposit("consumer", 10)
        first = await market.provider("a", "ocr", cost=0.1, hang=True)
        backup = await market.provider("b", "ocr", cost=0.2, duration=19, result="text")
        market.faults.delay(seconds=0.01)
        task = market.submit("ocr", "page", check=str.isalpha, **TERMS)
        await market.transcript.wait_for(upon)
        await market.crash("auctioneer")
        with Store(url, stage.now) as store:
            settings = settings_for(SETTINGS, virtual=True)

            def upgraded():
                link = stage.network.link("auctioneer", "auctioneer")
                return Auctioneer(link, store, settings, executor=stage.executor, name="auctioneer")

            host = await stage.host(upgraded)
            outcome = await task
            await market.settle()
            await host.stop()
            assert (outcome.winner, outcome.result) == ("b", "text")
            assert [run.state for run in first.runs + backup.runs] == ["cancelled", "answered"]
            paid = {hire.provider: round(hire.payment * 1e6) for hire in outcome.hires}
            balances = store.ledger.balances()
            assert {name: balances[name] for name in "ab"} == paid
            assert balances["consumer"] == 10_000_000 - sum(paid.values())
            assert store.ledger.verify() == []


async def test_a_store_that_the_release_left_with_a_task_at_every_stage(tmp_path):
    path = tmp_path / "market.db"
    with closing(sqlite3.connect(path)) as database:
        database.executescript((FIXTURES / "store.sql").read_text())
    market = Market(settings=SETTINGS)
    # The store was left at 50 s by its own clock.
    market._stage.open_store = lambda now: Store(f"sqlite:///{path}", lambda: 51 + now())
    async with market:
        before = market.balances
        await market.provider("b", "ocr", cost=0.2, duration=19, result="new text")
        names = ["finished", "running", "checking", "unconfirmed", "bidding"]
        checks = {"checking": {"check": str.isalpha}}
        tasks = [
            market.submit("ocr", name, task_id=name, **TERMS, **checks.get(name, {}))
            for name in names
        ]
        outcomes = dict(zip(names, await asyncio.gather(*tasks), strict=True))
        await market.settle()
        assert (outcomes["finished"].result, outcomes["finished"].winner) == ("text", "b")
        assert (outcomes["checking"].result, outcomes["checking"].winner) == ("text", "b")
        assert outcomes["bidding"].result == "new text"
        # Their providers did not come back.
        assert outcomes["running"].hires[0].state == "absent"
        assert outcomes["unconfirmed"].hires[0].payment == 0
        assert market.balances["a"] == before["a"] > 0
        assert market._stage.store.ledger.verify() == []


def test_a_recording_of_the_release_replays_the_same():
    with (FIXTURES / "recording.jsonl").open("rb") as file:
        findings = [judge(case, 0.5) for case in cases_in(read(file, "recording"))]
    assert [finding.verdict for finding in findings] == ["same"] * 9, findings
