"""The overview and the operator's actions, in a real browser and without a pointer."""

import json
import re

import pytest
from playwright.sync_api import expect

from hedgebid_broker.errors import HedgebidError
from hedgebid_marketplace.web.endpoint import find_admin_token, find_token
from tests.support.processes import PATIENCE, eventually
from tests.web.browser import card, row
from tests.web.market import Held


@pytest.fixture
def admin(live):
    return (live.processes.market / "http" / "admin-token").read_text().strip()


def tab_to(tab, target):
    """Press Tab until `target` has the focus."""
    expect(target).to_be_visible()
    for _ in range(60):
        tab.keyboard.press("Tab")
        if target.evaluate("node => node === document.activeElement"):
            return
    raise AssertionError(f"the keyboard does not reach {target}")


def test_the_overview_shows_what_hedging_bought_and_a_point_leads_to_its_tasks(live, hedged, tabs):
    tab = tabs.open(live.link)
    expect(tab.get_by_role("slider")).to_have_count(5)
    tab.get_by_label("Skill", exact=True).select_option("scan")
    tab_to(tab, tab.get_by_role("link", name="Last day"))
    tab.keyboard.press("Enter")
    expect(tab.get_by_role("link", name="Last day")).to_have_attribute("aria-current", "true")
    expect(tab.get_by_role("link", name="Last day")).to_be_focused()
    backup, bids = hedged.hires[1].payment, 0.013579 + 0.246813
    figures = card(tab, "What hedging bought").locator("dd")
    expect(figures).to_contain_text(["1", f"{backup:.3g}", f"{hedged.spent - bids:.3g}", "2"])
    chart = tab.get_by_role("slider", name="Tasks by outcome")
    green = """canvas => {
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return new Uint32Array(data.buffer).includes(0xff338822);
    }"""
    assert chart.locator("canvas").evaluate(green)
    tab_to(tab, chart)
    tab.keyboard.press("Home")
    expect(chart).to_have_attribute("aria-valuetext", re.compile("completed 0$"))
    tab.keyboard.press("End")
    completed = live.data("overview", skill="scan", span="day")["outcomes"]["completed"]
    for _ in range(completed[::-1].index(1)):
        tab.keyboard.press("ArrowLeft")
    expect(chart).to_have_attribute("aria-valuetext", re.compile("completed 1$"))
    tab.keyboard.press("Enter")
    expect(tab.get_by_text("Show any time")).to_be_visible()
    expect(tab.locator("td.id")).to_have_text(["office:letter-1"])
    tab.go_back()
    chart.locator(".u-over").click(position={"x": 5, "y": 50})
    expect(tab.get_by_text("No task matches")).to_be_visible()


def test_an_operator_cancels_and_pauses_on_a_phone(live, admin, tabs):
    live.provide("plodder", "plod", (held := Held()).work)
    running = live.submit("plod", task_id="mistake")
    assert held.started.wait(PATIENCE)
    tab = tabs.open(f"{live.link}#/task?key=shop:mistake", viewport={"width": 360, "height": 640})
    tab_to(tab, tab.get_by_role("button", name="Cancel shop:mistake"))
    tab.keyboard.press("Enter")
    for text, key in (live.token, "Tab"), ("<b>wrong</b> file", "Tab"), ("Ada", "Enter"):
        tab.keyboard.insert_text(text)
        tab.keyboard.press(key)
    expect(tab.get_by_text("not this auctioneer's admin token")).to_be_visible()
    assert not running.done()
    tab.keyboard.press("Control+A")
    tab.keyboard.insert_text(admin)
    tab.keyboard.press("Enter")
    expect(tab.locator("h1")).to_contain_text("cancelled")
    assert running.result(PATIENCE).status == "cancelled"
    assert held.cancelled.wait(PATIENCE)

    tab.evaluate("location.hash = '#/providers?skill=plod'")
    for word, badges in ("Pause", ["online", "paused"]), ("Resume", ["online"]):
        tab_to(tab, tab.get_by_role("button", name=f"{word} plodder for plod"))
        tab.keyboard.press("Enter")
        tab.keyboard.press("Enter")
        expect(row(tab, "plodder").locator(".badge")).to_have_text(badges)
    tab.get_by_role("link", name="Actions").press("Enter")
    recorded = row(tab, "cancel the task shop:mistake")
    expect(recorded).to_contain_text(
        re.compile("Ada on the console, from 127.*<b>wrong</b> filedone")
    )
    assert admin not in json.dumps(tab.context.storage_state())


def test_only_the_admin_token_acts_and_never_for_another_site(live, admin):
    def post(token, body='{"kind": "pause", "skill": "untouched"}', **headers):
        headers["Authorization"] = f"Bearer {token}"
        return live.http.post("/page/actions", content=body, headers=headers).status_code

    assert [post(live.token), post("guess")] == [401, 401]
    form = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    assert [post(admin, **form), post(admin, origin="http://127.0.0.1:1")] == [403, 403]
    bodies = "{", '{"kind": "pause"}', '{"kind": "cancel", "task": "\\u0000"}', " " * 5000
    assert [post(admin, body) for body in bodies] == [400, 400, 400, 413]
    assert post(admin, '{"kind": "resume", "skill": "untouched"}') == 409
    assert admin not in live.up.output


def test_a_market_that_was_given_only_a_reading_token_cannot_be_acted_on(tmp_path, monkeypatch):
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path))
    monkeypatch.setenv("HEDGEBID_HTTP_TOKEN", "r" * 16)
    assert find_admin_token(find_token()) is None
    monkeypatch.setenv("HEDGEBID_HTTP_ADMIN_TOKEN", "r" * 16)
    with pytest.raises(HedgebidError, match="must only read"):
        find_admin_token(find_token())
    monkeypatch.setenv("HEDGEBID_HTTP_ADMIN_TOKEN", "a" * 16)
    assert find_admin_token(find_token()).matches("a" * 16)


def test_the_page_gives_a_suspensions_reason_and_lifts_it(live, admin, tabs):
    live.provide("suspect", "doubt")
    order = {"kind": "suspend", "skill": "doubt", "provider": "suspect", "seconds": 600}
    bearer = {"Authorization": f"Bearer {admin}"}
    live.http.post("/page/actions", json=order | {"why": "blank pages"}, headers=bearer)
    tab = tabs.open(f"{live.link}#/providers?skill=doubt")
    expect(tab.get_by_text(re.compile("suspect is suspended: .*blank pages"))).to_be_visible()
    tab.get_by_role("link", name="Overview").press("Enter")
    expect(card(tab, "To look into")).to_contain_text(re.compile("from doubt: .*blank pages"))
    tab.get_by_role("button", name="Lift the suspension of suspect").press("Enter")
    tab.keyboard.insert_text(admin)
    tab.keyboard.press("Enter")
    eventually(lambda: not live.data("providers", skill="doubt")[0]["suspended_for"])
    assert live.outsource("doubt").winner == "suspect"
