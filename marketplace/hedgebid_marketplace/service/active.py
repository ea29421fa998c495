"""A leased skill, and a task in memory."""

import asyncio
from dataclasses import dataclass, field

from hedgebid_marketplace.service.dispatch.pricing import Pricer
from hedgebid_marketplace.store.journal import Admission
from hedgebid_marketplace.task import Received, Send, Task


@dataclass(slots=True, eq=False)
class LeasedSkill:
    skill: str
    epoch: int
    pricer: Pricer
    seeded: int
    last_used: float
    memo: str | None
    tasks: dict[str, "ActiveTask"] = field(default_factory=dict)
    hopeful_until: float = 0  # providers that fell silent may only be behind a backlog


@dataclass(slots=True, eq=False)
class ActiveTask:
    key: str
    task: Task
    desk: LeasedSkill
    origin: float  # its submission, on the loop's clock
    fingerprint: str
    # Until its first commit the task may yet turn out to be a repeat, or short of funds.
    admission: Admission | None = None
    submission: Received | None = None
    timer: asyncio.TimerHandle | None = None
    wake: float | None = None
    # For the next commit.
    payments: list[tuple[str, int]] = field(default_factory=list)
    ended: bool = False
    settled: bool = False
    # Messages that wait for the next commit, and for the one under way. None: there is none.
    after_next: list[Send] | None = None
    after_current: list[Send] | None = None

    @property
    def current(self) -> bool:
        """False once it has left memory, by finishing or with its lease."""
        return self.desk.tasks.get(self.key) is self
