"""The operator's page in a real browser."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.web.browser import card, row
from tests.web.market import Held, failing

VIEWS = "overview", "actions", "tasks", "task?key=office:letter-1", "providers", "skills", "ledger"


@pytest.fixture
def other_site():
    """A server on another port, whose `asked` lists each path that reached it."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_task_appears_and_ends_without_a_reload(live, tabs):
    live.provide("slow", "wait", (held := Held()).work)
    tab = tabs.open(f"{live.link}#/tasks?skill=wait")
    expect(tab.get_by_text("No task matches")).to_be_visible()
    live.submit("wait", "the answer", task_id="watched")
    expect(row(tab, "shop:watched")).to_contain_text("running")
    tab.get_by_role("link", name="shop:watched").click()
    expect(tab.locator(".lane .work.busy")).to_be_visible()
    held.let_go.set()
    expect(tab.locator("h1")).to_contain_text("completed")
    expect(card(tab, "Result").locator("pre")).to_have_text("the answer")
    assert tabs.requests.count(live.link) == 1


def test_search_by_id_skill_and_status(live, hedged, tabs):
    live.provide("finder", "find")
    live.outsource("find", consumer="library", task_id="book-1")
    live.outsource("find", consumer="library", task_id="book-2", max_price=0.01)
    tab = tabs.open(f"{live.link}#/tasks")
    keys = tab.locator("td.id")
    tab.get_by_label("Task id or consumer").fill("LETTER-")
    expect(keys).to_have_text(["office:letter-1"])
    tab.get_by_label("Task id or consumer").fill("")
    tab.get_by_label("Skill").fill("find")
    expect(keys).to_have_text(["library:book-2", "library:book-1"])
    tab.get_by_label("Status").select_option("completed")
    expect(keys).to_have_text(["library:book-1"])
    tab.reload()
    expect(keys).to_have_text(["library:book-1"])
    expect(tab.get_by_label("Status")).to_have_value("completed")


def test_one_task_shows_its_bids_plan_payments_and_reason(live, hedged, tabs):
    tab = tabs.open(f"{live.link}#/task?key=office:letter-1")
    bids = card(tab, "Bids")
    expect(row(bids, "flaky")).to_contain_text(re.compile(r"0\.013579.*in the plan"))
    expect(row(bids, "greedy")).to_contain_text(re.compile(r"7\.654321.*above the max price"))
    for hire in hedged.hires:
        step = row(card(tab, "what happened"), hire.provider)
        expect(step).to_contain_text(re.compile(f"{hire.payment:g}0*{hire.state}"))
    expect(card(tab, "Why this plan")).to_contain_text("the best single provider, flaky, and")
    expect(card(tab, "Events")).to_contain_text("flaky failed: out of toner")
    expect(tab.get_by_text("the rest of the plan moves forward")).to_be_visible()
    failed, won = (tab.locator(f".lane .work.{tone}").bounding_box() for tone in ("bad", "good"))
    due = tab.locator(".lane .due").last.bounding_box()
    assert failed["x"] <= won["x"] < due["x"]


def test_providers_skills_and_the_ledger_agree_with_the_receipt(live, hedged, tabs):
    leave = live.provide("visitor", "visit")
    live.outsource("visit")
    earned = f"{hedged.hires[1].payment:.6f}"
    tab = tabs.open(f"{live.link}#/providers?skill=scan")
    cells = row(tab, "steady").locator("td")
    expect(cells).to_contain_text(["steady", "online", "1", "1", "0", "s", earned.rstrip("0")])
    expect(row(tab, "flaky").locator("td").nth(4)).to_have_text("1")
    expect(tab.locator(".curve")).to_have_text(["flaky", "steady"])
    leave()
    tab.goto(f"{live.url}/#/providers?skill=visit")
    expect(row(tab, "visitor")).to_contain_text("offline")
    tab.get_by_role("link", name="Skills", exact=True).click()
    success = card(tab, "scan").locator(".bars").first
    expect(success).to_contain_text(re.compile(r"Predicted>?\d+\.\d%Actual100\.0%"))
    tab.get_by_role("link", name="Ledger").click()
    account = row(card(tab, "Balances"), "office")
    expect(account).to_contain_text(f"-{hedged.spent:.6f}")
    account.get_by_role("link").click()
    expect(row(card(tab, "Transfers of office"), "steady")).to_contain_text(f"-{earned}")


def test_agents_words_stay_text_and_no_request_leaves(live, tabs, other_site):
    markup = f'</pre><img src="{other_site.url}/img" onerror="window.ran=1"><script>ran=1</script>'
    live.provide("__proto__", "constructor", failing(markup), cost=0.01, duration=5)
    live.provide("toString", "constructor", cost=0.3, duration=5)
    live.outsource("constructor", markup, task_id="markup", value=100, description=markup)
    tab = tabs.open(f"{live.link}#/task?key=shop:markup")
    expect(tab.locator("p.said")).to_have_text(markup)
    expect(card(tab, "Events")).to_contain_text(f"__proto__ failed: {markup}")
    expect(card(tab, "Result").locator("pre")).to_have_text(markup)
    expect(tab.locator("main img, main script")).to_have_count(0)
    for view, shown in (
        ("providers?skill=constructor", tab.locator(".curve", has_text="__proto__")),
        (f"ledger?account={markup}", card(tab, f"Transfers of {markup}")),
        (f"tasks?text={markup}", card(tab, "No task matches")),
    ):
        tab.evaluate("view => location.hash = `#/${view}`", view)
        expect(shown).to_have_count(1)
        expect(tab.locator("main img, main script")).to_have_count(0)
    assert tab.evaluate("window.ran") is None
    assert other_site.asked == []
    assert all(url.startswith(f"{live.url}/") for url in tabs.requests)


def test_every_view_fits_a_phone_and_half_a_screen_in_the_dark(live, hedged, tabs):
    longest = "w" * 64
    live.provide(longest, longest)
    live.outsource(longest, consumer="m" * 64, task_id=longest)
    tab = tabs.open(live.link, color_scheme="dark")
    too_wide = "nodes => nodes.filter(node => node.scrollWidth > node.clientWidth).length"
    for view in VIEWS:
        tab.goto(f"{live.url}/#/{view}")
        expect(tab).to_have_title(re.compile(view.rpartition("=")[2]))
        expect(tab.locator(".card").first).to_be_visible()
        for width in 360, 920:
            tab.set_viewport_size({"width": width, "height": 640})
            assert tab.locator("html, .scroll").evaluate_all(too_wide) == 0, (view, width)
    expect(tab.locator("html")).to_have_css("background-color", "rgb(15, 18, 24)")


def test_rows_hold_still_under_a_moving_pointer(live, tabs):
    live.provide("mover", "move")
    live.outsource("move", task_id="first")
    tab = tabs.open("about:blank")
    tab.add_init_script("window.now = 0; performance.now = () => window.now")
    tab.goto(f"{live.link}#/tasks?skill=move")
    row(tab, "shop:first").hover()
    live.outsource("move", task_id="second")
    with tab.expect_response(lambda answer: "/tasks" in answer.url and "second" in answer.text()):
        pass
    with tab.expect_request(re.compile("/market")):  # so the one before has been dealt with
        pass
    assert tab.locator("td.id").all_inner_texts() == ["shop:first"]
    tab.evaluate("window.now = 2000")
    expect(tab.locator("td.id")).to_have_text(["shop:second", "shop:first"])


def test_the_token_is_asked_for_and_then_kept_out_of_sight(live, hedged, tabs):
    tab = tabs.open(f"{live.url}/#/task?key=office:letter-1")
    for token, shown in ("wrong", "not this auctioneer's token"), (live.token, "A letter"):
        tab.get_by_label("Token").fill(token)
        tab.get_by_role("button", name="Open").click()
        expect(tab.get_by_text(shown)).to_be_visible()
    tab.goto(f"{live.url}/?token=a-stale-link#/ledger")
    expect(card(tab, "Balances")).to_be_visible()
    assert tab.url == f"{live.url}/#/ledger"
    assert tab.context.cookies() == []


def test_another_site_in_the_same_browser_gets_nothing(live, hedged, tabs, other_site):
    tab = tabs.open(live.link)
    expect(tab.locator("td.id").first).to_be_visible()
    tab.goto(other_site.url)
    read = "([url, options]) => fetch(url, options).then(() => 'read', () => 'blocked')"
    bearer = {"headers": {"Authorization": f"Bearer {live.token}"}}
    assert tab.evaluate(read, [other_site.url, {}]) == "read"
    for path, options in ("page/data/tasks", bearer), ("metrics", {"mode": "no-cors"}):
        assert tab.evaluate(read, [f"{live.url}/{path}", options]) == "blocked"
    with tab.expect_response(live.link) as framed:
        tab.set_content(f'<iframe src="{live.link}"></iframe>')
    assert framed.value.status == 403
    tab.set_content(f'<form method="post" action="{live.url}/tasks"><button>Go</button></form>')
    with tab.expect_response(f"{live.url}/tasks") as posted:
        tab.get_by_role("button").click()
    assert posted.value.status == 403
