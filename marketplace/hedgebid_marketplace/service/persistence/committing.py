"""Stores decisions before they are sent. What piles up during one commit goes into the next."""

import asyncio
from typing import TYPE_CHECKING

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.money import as_amount, as_decimal
from hedgebid_marketplace.learning.records import TaskRecord
from hedgebid_marketplace.service.active import ActiveTask, LeasedSkill
from hedgebid_marketplace.service.persistence.changes import take_change
from hedgebid_marketplace.store import StoreError
from hedgebid_marketplace.store.journal import Batch, Change, Committed
from hedgebid_marketplace.task import Received

if TYPE_CHECKING:
    from hedgebid_marketplace.service.runner import TaskRunner

_MOST_IN_BATCH = 256  # bounds how long one commit can keep a due hire waiting
_MOST_LOOKUPS = 10_000

log = get_logger("auctioneer")


class Committer:
    def __init__(self, floor: "TaskRunner") -> None:
        self._floor = floor
        self._dirty: dict[ActiveTask, None] = {}
        self._memos: dict[LeasedSkill, str] = {}
        self._lookups: list[tuple[LeasedSkill, str, Received]] = []
        self._work = asyncio.Event()
        self.idle = asyncio.Event()
        self.idle.set()

    def store(self, live: ActiveTask) -> None:
        if live.after_next is None:
            live.after_next = []
            self._dirty[live] = None
            self._wake()

    def store_memo(self, desk: LeasedSkill, memo: str) -> None:
        # No hurry: it goes with the award that it came with.
        desk.memo = self._memos[desk] = memo

    def look_up(self, desk: LeasedSkill, key: str, heard: Received) -> None:
        """Answer a message about a task that is not in memory. Its sender repeats a dropped one."""
        if len(self._lookups) < _MOST_LOOKUPS:
            self._lookups.append((desk, key, heard))
            self._wake()

    async def run(self) -> None:
        while True:
            await self._work.wait()
            self._work.clear()
            while self._dirty or self._lookups:
                await self._commit()
            self.idle.set()

    def _wake(self) -> None:
        self.idle.clear()
        self._work.set()

    async def _commit(self) -> None:
        floor = self._floor
        at = floor.store_time()
        entries = self._take_changes(at)
        lookups, self._lookups = self._lookups[:_MOST_IN_BATCH], self._lookups[_MOST_IN_BATCH:]
        memos = {desk: memo for desk, memo in self._memos.items() if floor.serves(desk)}
        self._memos = {}
        desks = {*memos, *(live.desk for live, *_ in entries)}
        batch = Batch(
            holder=floor.holder,
            epochs={desk.skill: desk.epoch for desk in desks},
            at=at,
            changes=[change for _, change, _, _ in entries],
            memos={desk.skill: memo for desk, memo in memos.items()},
            lookups={key for _, key, _ in lookups},
        )
        try:
            committed = await floor.workers.in_store(floor.store.journal.commit, batch)
        except StoreError as error:
            floor.lose_store(error)
            return
        for desk in desks:
            if desk.skill in committed.lost and floor.serves(desk):
                log.warning("lease lost", skill=desk.skill)
                floor.close_desk(desk)
        for live, change, record, settled in entries:
            if live.current and self._admitted(live, change, committed):
                self._release(live, record, settled)
        for desk, key, heard in lookups:
            floor.reception.answer_from_store(desk, heard, key, committed.found.get(key))

    def _take_changes(self, at: float) -> list[tuple[ActiveTask, Change, TaskRecord | None, bool]]:
        entries: list[tuple[ActiveTask, Change, TaskRecord | None, bool]] = []
        deposits = self._floor.settings.require_deposits
        for live in list(self._dirty)[:_MOST_IN_BATCH]:
            del self._dirty[live]
            if live.current:
                settled = live.settled
                live.after_current, live.after_next = live.after_next, None
                entries.append((live, *take_change(live, at, deposits), settled))
        return entries

    def _admitted(self, live: ActiveTask, change: Change, committed: Committed) -> bool:
        heard, live.submission, live.admission = live.submission, None, None
        if heard is None:
            return True
        floor = self._floor
        if live.key in committed.taken:
            floor.remove(live)
            floor.reception.answer_from_store(live.desk, heard, live.key, committed.found[live.key])
            return False
        if live.key in committed.short:
            floor.remove(live)
            detail = (
                f"this task may spend {as_decimal(change.row['hold'])} and the account "
                f"{heard.sender.name} has {as_decimal(committed.short[live.key])} free: ask the "
                "operator for a deposit, or keep the budget within that"
            )
            floor.outbox.refuse(heard.sender, "insufficient_funds", detail, heard.message.task)
            return False
        return True

    def _release(self, live: ActiveTask, record: TaskRecord | None, settled: bool) -> None:
        floor, task = self._floor, live.task
        sends, live.after_current = live.after_current or [], None
        floor.send(live, sends)
        if record:
            live.desk.pricer.remember(record)
        if settled and task.ending:
            log.info(
                "task settled",
                task=live.key,
                skill=task.skill,
                status=task.status,
                winner=task.ending.winner,
                spent=as_amount(task.paid),
            )
            for observer in floor.observers:
                observer.settled(task)
        if task.done and live.after_next is None:
            floor.remove(live)
