from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text

from hedgebid_marketplace.learning import Run, TaskRecord
from hedgebid_marketplace.store import StoreError, history
from tests.store.writing import Writer, renew
from tests.task.driver import Driver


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
