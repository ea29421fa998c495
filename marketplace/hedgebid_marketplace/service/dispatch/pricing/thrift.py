"""Noticing that a skill keeps the solver busy, so that its plans should be made more cheaply."""

from collections.abc import Hashable

SPARE_WORK, WORK_PER_TASK = 300, 1.5
"""In bidders that are put to the solver: the most at once, and on average for each task."""
MAX_TERMS = 256


class Thrift:
    """Counts earlier tasks' solves. It reads neither the clock nor the present task's bids."""

    def __init__(self) -> None:
        self.on = False
        """It stays on, since the solver is idle only for as long as it does."""
        self._work, self._tasks = 0.0, 0
        self._first_users: dict[Hashable, str] = {}

    def note_solve(self, bidders: int, tasks: int) -> None:
        """Count a solve, after `tasks` tasks have ended."""
        self._work = max(self._work - WORK_PER_TASK * (tasks - self._tasks), 0) + bidders
        self._tasks = tasks
        self.on |= self._work > SPARE_WORK

    def note_terms(self, terms: Hashable, task: str) -> None:
        """Remember that the task had these terms."""
        if len(self._first_users) > MAX_TERMS:
            self._first_users = {}
        self._first_users.setdefault(terms, task)

    def rounds(self, terms: Hashable, task: str) -> bool:
        """Whether to round the terms further. Those that recur deserve a plan of their own."""
        return self.on and self._first_users.get(terms, task) == task
