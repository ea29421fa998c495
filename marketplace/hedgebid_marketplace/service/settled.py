"""Logs and counts settled tasks a few at a time, so that it delays no task that follows them."""

import asyncio

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.money import as_amount
from hedgebid_marketplace.service.observer import Observer
from hedgebid_marketplace.task import Task

_MOST_AT_ONCE = 16
_REPORT_EVERY = 0.05

log = get_logger("auctioneer")


class SettledTasks:
    """If not `gathers`, each is reported as soon as its outcome has left."""

    def __init__(self, observers: list[Observer], *, gathers: bool) -> None:
        self._observers = observers
        self._pause = _REPORT_EVERY if gathers else 0.0
        self._loop = asyncio.get_running_loop()
        self._tasks: list[Task] = []
        self._quiet_at = 0.0

    def add(self, task: Task) -> None:
        self._tasks.append(task)
        wait = self._quiet_at - self._loop.time()
        if len(self._tasks) == _MOST_AT_ONCE or (len(self._tasks) == 1 and wait <= 0):
            self._loop.call_soon(self.report)
        elif len(self._tasks) == 1:
            self._loop.call_later(wait, self.report)

    def report(self) -> None:
        tasks, self._tasks = self._tasks, []
        self._quiet_at = self._loop.time() + self._pause
        for task in tasks:
            log.info(
                "task settled",
                task=task.key,
                skill=task.skill,
                status=task.status,
                winner=task.ending and task.ending.winner,
                spent=as_amount(task.paid),
            )
            for observer in self._observers:
                observer.settled(task)
