import math
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from sqlalchemy import text

from hedgebid_broker.protocol.payload import Payload
from hedgebid_marketplace.learning import Run, TaskRecord
from hedgebid_marketplace.store import Store, StoreError, history
from hedgebid_marketplace.store.journal import Change
from hedgebid_marketplace.store.ledger import Transfer
from hedgebid_marketplace.store.tasks import row_of
from hedgebid_marketplace.web.curves import Curves
from hedgebid_marketplace.web.facts import Facts
from hedgebid_marketplace.web.overview import overview
from tests.contract.fuzzing import nested
from tests.store.writing import Writer, renew
from tests.task.driver import Driver, planned


def test_an_open_task_comes_back_whole(store):
    writer = Writer(store)
    writer.commit(writer.admission("alice:t"))
    (stored,) = store.tasks.open_in("ocr")
    assert stored.task == Driver().task


def test_a_task_id_is_admitted_once(store):
    writer = Writer(store)
    writer.run_task("alice:t")
    committed = writer.commit(writer.admission("alice:t"), writer.admission("alice:u"))
    assert committed.taken == {"alice:t"}
    assert committed.found["alice:t"].status == "completed"


def test_the_database_itself_refuses_a_second_payment(store):
    writer = Writer(store)
    writer.run_task("alice:t")
    assert "alice:t" in writer.commit(writer.completion("alice:t")).failed
    assert store.ledger.balances() == {"a": 500_000, "alice": -500_000}
    assert store.tasks.get("alice:t").status == "completed"


def test_an_auctioneer_that_lost_its_lease_writes_nothing(store, clock):
    paused = Writer(store, "paused")
    paused.commit(paused.admission("alice:t"))
    clock.now += 4
    assert renew(store, "next").held["ocr"] > paused.epoch
    assert paused.commit(paused.completion("alice:t")).lost == {"ocr"}
    assert store.ledger.balances() == {}
    assert store.tasks.get("alice:t").status == "bidding"


def test_concurrent_auctioneers_cannot_overdraw_a_deposit(store):
    store.ledger.deposit("alice", 7_500_000)
    writers = [Writer(store, f"holder{n}", f"skill{n}") for n in range(4)]

    def admitted(writer):
        keys = (f"alice:{writer.skill}-{n}" for n in range(6))
        return sum(not writer.commit(writer.admission(key, max_hires=1)).short for key in keys)

    with ThreadPoolExecutor(4) as threads:
        assert sum(threads.map(admitted, writers)) == 7
    with pytest.raises(StoreError, match=r"only 0\.500000"):
        store.ledger.withdraw("alice", 500_001)
    store.ledger.withdraw("alice", 500_000)
    assert store.ledger.balances() == {"(outside)": -7_000_000, "alice": 7_000_000}


def test_what_a_task_did_not_spend_is_free_again(store):
    store.ledger.deposit("alice", 2_500_000)
    writer = Writer(store)
    writer.commit(writer.admission("alice:t", max_hires=2))
    assert writer.commit(writer.admission("alice:u", max_hires=2)).short == {"alice:u": 500_000}
    writer.commit(writer.completion("alice:t"))
    assert not writer.commit(writer.admission("alice:u", max_hires=2)).short


def test_old_tasks_expire_but_their_ids_and_the_ledger_do_not(store, clock):
    writer = Writer(store)
    writer.run_task("alice:old")
    writer.commit(writer.admission("alice:open"))
    clock.now += 100
    writer.run_task("alice:new")
    store.tasks.forget_older_than(50)
    assert [store.tasks.get(f"alice:{id}").task is None for id in ("old", "open", "new")] == [
        True,
        False,
        False,
    ]
    assert writer.commit(writer.admission("alice:old")).taken == {"alice:old"}
    assert store.ledger.balances()["a"] == 1_000_000
    assert store.ledger.verify() == []
    with store.database.reading() as connection:
        assert connection.scalars(
            text("SELECT key FROM tasks WHERE payload IS NOT NULL")
        ).all() == ["alice:open"]


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ("UPDATE postings SET amount = 1 WHERE side = 'debit'", "not one debit and one equal"),
        ("UPDATE balances SET amount = 0 WHERE account = 'a'", "the balance of a is 0.000000"),
        ("UPDATE tasks SET spent = 0", "spent 0.000000, but 0.500000 is booked"),
        ("DELETE FROM postings", "spent 0.500000, but 0.000000 is booked"),
    ],
)
def test_verifying_finds_damage(store, damage, fault):
    Writer(store).run_task("alice:t")
    with store.database.writing() as connection:
        connection.execute(text(damage))
    assert fault in "\n".join(store.ledger.verify())


def test_history_keeps_the_newest_records_in_order(store, monkeypatch):
    monkeypatch.setattr(history, "HISTORY_LIMIT", 3)
    run = Run(provider="a", outcome="censored", seconds=1.5)
    records = [TaskRecord(at=at, runs=(run,)) for at in range(5)]
    store.history.add("ocr", records[:2])
    store.history.add("ocr", records[2:])
    store.history.trim("ocr")
    monkeypatch.undo()
    assert store.history.load("ocr").records() == records[2:]


def count(store, table):
    with store.database.reading() as connection:
        return connection.scalar(text(f"SELECT count(*) FROM {table}"))


def answered(key, result, *, ended):
    """A change with `a`'s result. `b` had answered too, unless the task has ended."""
    task = planned(a=0, b=0).task
    first, second = task.plan
    first.work, first.result = "won" if ended else "answered", result
    if not ended:
        second.work, second.result = "answered", result
    row = row_of(task, deposits=False) | {"winner": "a" if ended else None}
    return Change(key, "ocr", row, ended=ended, results={} if ended else {"a": result, "b": result})


@pytest.mark.parametrize(
    "result",
    [
        Payload(type="text", data="short \0 é"),
        Payload(type="text", data="long \0 é" * 500),
        Payload(type="json", data="[1.0, 2e3]" + " " * 2000),
        Payload.of_bytes(bytes(range(256)) * 9),
        Payload(type="bytes", data="AAAA" * 500 + "AB=="),  # not as base64 would write it
    ],
    ids=["small", "text", "json", "bytes", "odd base64"],
)
def test_a_result_comes_back_exactly_and_only_the_winners_is_kept(store, clock, result):
    writer = Writer(store)
    writer.commit(writer.admission("alice:t"))
    writer.commit(answered("alice:t", result, ended=False))
    assert [hire.result for hire in store.tasks.get("alice:t").task.plan] == [result, result]
    closing = answered("alice:t", result, ended=True)
    writer.commit(replace(closing, row=closing.row | {"stage": 1, "tally": '["completed", 0]'}))
    assert [hire.result for hire in store.tasks.get("alice:t").task.plan] == [result, None]
    assert count(store, "results") == (len(result.data) > 1024)
    clock.now += 10
    store.tasks.forget_older_than(1)
    assert count(store, "results") == 0


def test_a_large_result_is_written_once(tmp_path):
    result = Payload.of_bytes(random.Random(1).randbytes(1 << 20))
    with Store(f"sqlite:///{tmp_path / 'market.db'}") as store:
        writer = Writer(store)
        writer.commit(writer.admission("alice:t"))
        log = tmp_path / "market.db-wal"
        before = log.stat().st_size
        change = answered("alice:t", result, ended=True)
        writer.commit(replace(change, results={"a": result}))
        writer.commit(change)
        assert 1 < (log.stat().st_size - before) / (1 << 20) < 1.1
        assert store.tasks.get("alice:t").task.plan[0].result == result


def test_a_large_payload_is_kept_until_its_task_ends(store):
    writer, payload = Writer(store), Payload(type="text", data="x" * 5000)
    change = writer.admission("alice:t")
    admission = change.admission._replace(payload=payload.model_dump_json())
    writer.commit(replace(change, admission=admission))
    assert store.tasks.get("alice:t").task.payload == payload
    writer.commit(writer.completion("alice:t"))
    assert count(store, "payloads") == 0


def test_a_task_may_be_admitted_paid_and_ended_in_one_change(store):
    store.ledger.deposit("alice", 700_000)
    writer = Writer(store)
    whole = [
        replace(writer.completion(key), admission=writer.admission(key).admission, record="{}")
        for key in ("alice:t", "alice:u")
    ]
    assert writer.commit(*whole).short == {"alice:u": 200_000}
    assert writer.commit(whole[0]).taken == {"alice:t"}
    assert store.ledger.balances()["a"] == 500_000
    assert (count(store, "history"), count(store, "tallies"), store.ledger.verify()) == (1, 1, [])


def test_a_batch_of_many_is_written_as_one_by_one(store):
    writer, keys = Writer(store), [f"alice:{n}" for n in range(70)]
    score = {"skill": "ocr", "provider": "a", "wins": 1, "failures": 0, "earned": 500_000}
    writer.commit(*map(writer.admission, keys))
    writer.commit(*(replace(writer.completion(key), scores=[score]) for key in keys[1:]))
    assert [stored.key for stored in store.tasks.open_in("ocr")] == keys[:1]
    assert store.tasks.get(keys[-1]).task.payload is None
    (provider,) = Facts(store).providers()
    assert (provider["hires"], provider["wins"], provider["earned"]) == (69, 69, 34.5)
    assert store.ledger.verify() == []


def test_a_refund_is_booked_against_its_task(store):
    writer = Writer(store)
    writer.run_task("alice:t")
    change = writer.completion("alice:t")
    refund = Transfer("alice:t/a/refund/1", "refund", "a", "alice", 200_000, "alice:t")
    writer.commit(replace(change, row=change.row | {"spent": 300_000}, transfers=[refund]))
    entries = [(entry.kind, entry.balance) for entry in store.ledger.statement("a")]
    assert entries == [("hire", 500_000), ("refund", 300_000)]
    assert store.ledger.verify() == []


@pytest.mark.parametrize("damage", ["state = '{'", "state = '{}'", "state = NULL", "payload = '7'"])
def test_a_task_that_cannot_be_read_is_set_aside_and_frees_its_hold(store, damage):
    store.ledger.deposit("alice", 2_000_000)
    writer = Writer(store)
    writer.commit(*(writer.admission(key, max_hires=1) for key in ("alice:bad", "alice:good")))
    with store.database.writing() as connection:
        connection.execute(text(f"UPDATE tasks SET {damage} WHERE key = 'alice:bad'"))
    bad, good = store.tasks.open_in("ocr")
    assert (bad.status, bad.task, good.status) == ("unreadable", None, "bidding")
    assert store.tasks.open_in("ocr") == [good]
    assert not writer.commit(writer.admission("alice:next", max_hires=1)).short
    assert writer.commit(writer.admission("alice:bad")).found["alice:bad"].status == "unreadable"
    facts = Facts(store)
    assert facts.market()["set_aside"] == 1
    assert facts.task("alice:bad")["fault"].startswith("it cannot be read")


def test_a_byte_that_is_no_text_spoils_only_its_own_task():
    with Store("sqlite://") as store:
        writer = Writer(store)
        writer.commit(writer.admission("alice:bad"), writer.admission("alice:good"))
        with store.database.transaction() as transaction:
            damage = "state = replace(state, 'alice', CAST(x'ff' AS TEXT))"
            transaction.run(f"UPDATE tasks SET {damage} WHERE key = 'alice:bad'")
        assert [one.status for one in store.tasks.open_in("ocr")] == ["unreadable", "bidding"]
        assert Facts(store).task("alice:bad")["fault"].startswith("it cannot be read")


def test_damage_to_what_is_derived_from_tasks_stops_nothing(store, clock):
    writer, run = Writer(store), Run(provider="a", outcome="ok", seconds=1)
    store.history.add("ocr", [TaskRecord(at=at, runs=(run,)) for at in (1, 2)])
    writer.run_task("alice:rolled-up")
    clock.now += 60
    renew(store, "one", serving=["ocr"])
    writer.run_task("alice:tallied")
    with store.database.transaction() as transaction:
        transaction.run("UPDATE history SET record = '{' WHERE id = 1")
        transaction.run("UPDATE learners SET memo = '{'")
        transaction.run("UPDATE tallies SET tally = '[]'")
        transaction.run("UPDATE rollups SET times = 'AAAA'")
    writer.run_task("alice:sound")
    clock.now += 60
    assert "ocr" in renew(store, "one", serving=["ocr"]).held
    assert [record.at for record in store.history.load("ocr").records()] == [2]
    assert overview(store, "hour")["total"]["completed"] == 1
    assert (Facts(store).providers(), Curves(store).of("ocr")) == ([], {})


@pytest.mark.parametrize("bad", [{"hold": 2**70}, {"winner": "\ud800"}, {"status": None}, "dump"])
def test_a_change_that_cannot_be_written_spoils_no_other(store, bad):
    writer = Writer(store)
    writer.commit(writer.admission("alice:bad"), writer.admission("alice:good"))
    old, new = writer.completion("alice:bad"), writer.admission("alice:new-bad")
    if bad == "dump":
        driver = planned(a=0)
        driver.answer("a")
        driver.task.plan[0].error = "\ud800"
        old.row = new.row = row_of(driver.task, deposits=False)
    else:
        old.row, new.row = old.row | bad, new.row | bad
    done = writer.commit(old, writer.completion("alice:good"), new, writer.admission("alice:new"))
    assert done.failed.keys() == {"alice:bad", "alice:new-bad"}
    statuses = [store.tasks.get(f"alice:{name}").status for name in ("bad", "good", "new")]
    assert statuses == ["unreadable", "completed", "bidding"]
    assert store.tasks.get("alice:new-bad") is None
    assert (store.ledger.balances()["a"], store.ledger.verify()) == (1_000_000, [])


def test_a_time_that_is_infinite_reads_back(store):
    writer, task = Writer(store), planned(a=0).task
    task.plan[0].start = math.inf
    writer.commit(replace(writer.admission("alice:t"), row=row_of(task, deposits=False)))
    assert store.tasks.get("alice:t").task.plan[0].start == math.inf


@pytest.mark.parametrize(("depth", "kept"), [(4, nested(4)), (31, None)])
async def test_a_task_reads_back_whatever_the_depth_of_a_bids_duration(market, depth, kept):
    await market.provider("a", "ocr", cost=0.1, duration=1, declares=nested(depth))
    await market.outsource("ocr", "x", task_id="t", value=10, deadline=60, max_price=1)
    await market.settle()
    stored = market._stage.store.tasks.get("consumer:t")
    assert (stored.status, stored.task.bids["a"].duration) == ("completed", kept)
