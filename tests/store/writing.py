"""Writes to a store as an auctioneer does."""

from hedgebid_marketplace.store.journal import Admission, Batch, Change
from hedgebid_marketplace.store.leases import Renewal
from hedgebid_marketplace.store.ledger import Transfer
from hedgebid_marketplace.store.tasks import row_of
from tests.task.driver import TEXT, Driver, planned


def renew(store, holder, *, serving=(), wanted=(), urgent=(), name=None, first=False, **more):
    sets = map(frozenset, (serving, wanted, urgent))
    return store.leases.renew(Renewal(holder, name or holder, 3, first, *sets, **more))


class Writer:
    def __init__(self, store, holder="one", skill="ocr"):
        self.store, self.holder, self.skill = store, holder, skill
        self.epoch = renew(store, holder, urgent=[skill]).held[skill]

    def commit(self, *changes):
        at = self.store.now()
        batch = Batch(self.holder, {self.skill: self.epoch}, at, list(changes), {}, set())
        return self.store.journal.commit(batch)

    def admission(self, key, max_hires=None):
        task = Driver(rules={"max_hires": max_hires}).task
        admission = Admission("alice", "print", self.store.now(), TEXT.model_dump_json())
        return Change(key, self.skill, row_of(task, deposits=bool(max_hires)), admission)

    def completion(self, key):
        """`a` wins and is paid 0.5."""
        task = planned(a=0)
        task.answer("a")
        payment = Transfer(f"{key}/a", "hire", "alice", "a", 500_000, key)
        row = row_of(task.task, deposits=True)
        return Change(key, self.skill, row, transfers=[payment], ended=True)

    def run_task(self, key):
        self.commit(self.admission(key))
        self.commit(self.completion(key))
