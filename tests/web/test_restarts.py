"""The HTTP side while its auctioneer stops and starts again."""

from playwright.sync_api import expect

from tests.support.processes import PATIENCE
from tests.web.browser import row
from tests.web.market import Held, LiveMarket, answer_of, start_curl, task


def test_the_link_the_open_page_and_a_keyed_task_outlast_a_restart(tmp_path, tabs):
    with LiveMarket(tmp_path) as live:
        link = live.start().link
        tab = tabs.open(link)
        for name, words in (
            ("Providers", "No providers yet"),
            ("Skills", "No skills yet"),
            ("Ledger", "Nobody has been paid yet"),
            ("Tasks", "No tasks yet"),
        ):
            tab.get_by_role("link", name=name).click()
            expect(tab.get_by_text(words)).to_be_visible()
        login = live.account("site")
        live.provide("keeper", "keep", (kept := Held()).work)
        live.provide("dropper", "drop", (dropped := Held()).work)
        keyed = start_curl(live.url, task("keep", deadline=300), login, "Idempotency-Key: k")
        unkeyed = start_curl(live.url, task("drop"), login)
        assert kept.started.wait(PATIENCE) and dropped.started.wait(PATIENCE)

        assert live.up.stop() == 0
        assert "Traceback" not in live.up.output
        cut_short = answer_of(keyed)
        assert cut_short.status == 503
        assert "same Idempotency-Key" in cut_short.body["detail"]
        assert answer_of(unkeyed).body["status"] == "cancelled"
        expect(tab.get_by_role("alert")).to_contain_text("Is it still running?")
        assert live.processes.run("status").stdout.startswith(b"Stopped")

        assert live.start().link == link
        kept.let_go.set()
        assert live.post(task("keep"), login, "Idempotency-Key: k").body["result"] == "work"
        assert kept.runs == 1
        expect(row(tab, "site:k")).to_contain_text("completed")
        expect(tab.get_by_role("alert")).to_be_hidden()
