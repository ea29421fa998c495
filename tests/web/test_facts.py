"""The page's queries, on SQLite and on PostgreSQL."""

import json
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import insert, update

from hedgebid_marketplace.learning.records import Run, TaskRecord
from hedgebid_marketplace.store import schema
from hedgebid_marketplace.web.curves import Curves
from hedgebid_marketplace.web.facts import PAGE, RECENT, STATUSES, Facts
from tests.store.writing import Writer, renew

IDS = "a_b", "aXb", "AB", "b-1", "b-10", "100"


def add(store, table, *rows):
    with store.database.writing() as connection:
        connection.execute(insert(table), rows)


def stored(key, at=0, skill="ocr", status="completed", **figures):
    unset = dict.fromkeys(("elapsed", "predicted_success", "predicted_spend", "predicted_elapsed"))
    fixed = {"consumer": "c", "fingerprint": "", "updated_at": 0, "stage": 2, "spent": 0, "hold": 0}
    named = {"key": key, "submitted_at": at, "skill": skill, "status": status}
    return unset | fixed | named | figures


def test_paging_through_a_search_finds_each_match_once_newest_first(store):
    rows = [
        # Many share a moment, as the tasks of one batch can.
        stored(f"c{n:02}:{IDS[n % 6]}", 1.8e9 + n // 4 / 3, f"s{n % 2}", STATUSES[n % 7])
        for n in range(42)
    ]
    add(store, schema.tasks, *rows)
    facts = Facts(store)

    @given(
        text=st.text("aAb_%\\/-10:'", max_size=2) | st.sampled_from(IDS),
        skill=st.sampled_from(["", "s0", "s"]),
        status=st.sampled_from(["", "", "failed"]),
        limit=st.integers(4, 20),
    )
    def check(limit, **search):
        found, page = [], {"more": True}
        while page["more"]:
            page = facts.tasks(limit=limit, before=found[-1] if found else "", **search)
            found += [task["key"] for task in page["tasks"]]
        assert found == [
            row["key"]
            for row in reversed(rows)
            if search["text"].lower() in row["key"].lower()
            and all(search[name] in ("", row[name]) for name in ("skill", "status"))
        ]

    check()


def test_a_skills_means_compare_only_recent_tasks_that_were_left_to_run(store):
    planned = {"predicted_success": 0.8, "predicted_spend": 0.5, "predicted_elapsed": 2}
    add(
        store,
        schema.tasks,
        stored("c:too-old", -1, status="failed", spent=9_000_000, **planned),
        *(stored(f"c:{n}", status="unawarded") for n in range(RECENT - 3)),
        stored("c:won", 1, spent=300_000, elapsed=1.5, **planned),
        stored("c:late", 2, status="expired", spent=600_000, elapsed=9, **planned),
        stored("c:withdrawn", 3, status="cancelled", spent=5_000_000, **planned),
        stored("c:open", 4, status="running", stage=0, **planned),
        stored("c:other", 5, skill="zip", status="unawarded"),
    )
    counted = {"width": 0, "start": 0, "sums": "{}", "times": ""}
    add(store, schema.rollups, counted | {"skill": "ocr", "tasks": RECENT + 1})
    add(store, schema.tallies, {"skill": "zip", "submitted_at": 5, "tally": '["unawarded", 0]'})
    ocr, other = json.loads(json.dumps(Facts(store).skills()))
    assert (ocr["tasks"], ocr["compared"], ocr["unawarded"]) == (RECENT + 2, 2, RECENT - 3)
    assert ocr["success"] == {"predicted": 0.8, "actual": 0.5}
    assert ocr["spend"] == {"predicted": 0.5, "actual": 0.45}
    assert ocr["latency"] == {"predicted": 2, "actual": 1.5}
    assert other["success"] == {"predicted": None, "actual": None}
    assert Facts(store).market()["open_tasks"] == 1


def test_providers_are_online_while_their_skills_auctioneer_says_so(store, clock):
    renew(store, "east", urgent=["ocr"])
    renew(store, "west")
    with store.database.writing() as connection:
        for name, roster in ("east", {"ocr": ["a"]}), ("west", {"ocr": ["a", "b"], "zip": ["z"]}):
            row = update(schema.auctioneers).filter_by(name=name)
            connection.execute(row.values(roster=json.dumps(roster)))
    score = {"hires": 3, "wins": 2, "failures": 1, "earned": 1_500_000}
    add(store, schema.scores, {"skill": "ocr", "provider": "b"} | score)
    facts = Facts(store)

    def listed():
        return [(row["provider"], row["online"], row["earned"]) for row in facts.providers()]

    assert listed() == [("a", True, 0), ("b", False, 1.5), ("z", True, 0)]
    assert [row["auctioneer"] for row in facts.skills()] == ["east", None]
    clock.now += 60
    assert listed() == [("b", False, 1.5)]
    assert facts.market()["auctioneers"] == []


def test_the_ledger_pages_and_keeps_every_digit(store):
    for _ in range(PAGE):
        store.ledger.deposit("small", 1)
    store.ledger.deposit("large", 2**53 + 1)
    facts = Facts(store)
    first = facts.ledger()
    assert first["balances"][1] == {"account": "large", "amount": "9007199254.740993"}
    rest = facts.ledger(before=first["entries"][-1]["id"])
    assert (len(first["entries"]), first["more"], rest["more"]) == (PAGE, True, False)
    assert [entry["amount"] for entry in rest["entries"]] == ["0.000001"]
    assert len(facts.ledger(account="large")["entries"]) == 1


def test_a_task_keeps_its_summary_when_its_story_expires(store, clock):
    Writer(store).run_task("alice:t")
    facts = Facts(store)
    told = facts.task("alice:t")
    assert (told["result"]["text"], told["spent"], told["forgotten"]) == ("done", 0.5, False)
    assert "secret" not in json.dumps(told)  # the payload
    clock.now += 100
    store.tasks.forget_older_than(10)
    kept = facts.task("alice:t")
    assert (kept["winner"], kept["forgotten"], "bids" in kept) == ("a", True, False)
    assert facts.task("alice:unknown") is None


def test_curves_follow_the_history_and_rest_longer_as_it_grows(store, monkeypatch):
    def record(seconds):
        run = Run(provider="a", outcome="ok", seconds=seconds, start=0)
        return TaskRecord(at=0, runs=(run,), deadline=100, completed=True)

    now = 0
    monkeypatch.setattr("hedgebid_marketplace.web.curves.time", Mock(monotonic=lambda: now))
    curves = Curves(store)
    assert curves.of("ocr") == {}
    store.history.add("ocr", [record(2)])
    assert curves.of("ocr")["a"]["median"] == pytest.approx(2)
    store.history.add("ocr", [record(8)] * 199)
    now = 1
    assert curves.of("ocr")["a"]["median"] == pytest.approx(8)
    store.history.add("ocr", [record(8)])
    now = 2
    assert curves.of("ocr")["a"]["results"] == 200
    now = 4
    assert curves.of("ocr")["a"]["results"] == 201
