"""The queue for the solver, in which consumers take turns."""

import asyncio
import time
from collections import deque
from typing import TYPE_CHECKING

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import Award
from hedgebid_marketplace.service.active import ActiveTask
from hedgebid_marketplace.service.dispatch.pricing import AuctionInput, Pricer
from hedgebid_marketplace.task import Solved

if TYPE_CHECKING:
    from hedgebid_marketplace.service.runner import TaskRunner

# Kept back from the plan for solving, storing and transport: this, or a tenth of the time left.
SLACK = 0.05

log = get_logger("auctioneer")


class SolverQueue:
    def __init__(self, floor: "TaskRunner") -> None:
        self._floor = floor
        self._by_consumer: dict[str, deque[ActiveTask]] = {}
        self._work = asyncio.Event()

    def add(self, live: ActiveTask) -> None:
        self._by_consumer.setdefault(live.task.consumer, deque()).append(live)
        self._work.set()

    async def run(self) -> None:
        while True:
            await self._work.wait()
            self._work.clear()
            while self._by_consumer:
                consumer = next(iter(self._by_consumer))
                queue = self._by_consumer.pop(consumer)
                live = queue.popleft()
                if queue:
                    self._by_consumer[consumer] = queue
                await self._solve(live)

    async def _solve(self, live: ActiveTask) -> None:
        floor, task, desk = self._floor, live.task, live.desk
        left = live.origin + task.request.deadline - floor.loop.time()
        if not live.current or task.ending or task.award or left <= 0:
            return
        lot = AuctionInput(
            key=live.key,
            value=task.request.value,
            horizon=left - min(SLACK, left / 10),
            task_class=task.request.task_class,
            rules=task.rules,
            bids=task.eligible_bids(),
            now=floor.store_time(),
        )
        award, memo, seconds = await floor.workers.in_solver(_price, desk.pricer, lot)
        for observer in floor.observers:
            observer.solved(task.skill, seconds)
        if memo is not None and memo != desk.memo:
            floor.committer.store_memo(desk, memo)
        floor.step(live, Solved(award))


def _price(pricer: Pricer, lot: AuctionInput) -> tuple[Award, str | None, float]:
    began = time.perf_counter()
    try:
        award, memo = pricer.price(lot), pricer.memo()
    except Exception as error:
        log.exception("the auction could not be solved", task=lot.key)
        award, memo = Award(error=type(error).__name__), None
    return award, memo, time.perf_counter() - began
