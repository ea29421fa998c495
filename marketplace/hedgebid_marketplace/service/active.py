"""What the auctioneer holds in memory: its leased skills, their tasks, and its own condition."""

import asyncio
import math
from collections import Counter
from dataclasses import dataclass, field

from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.dispatch.pricing import Pricer
from hedgebid_marketplace.store import StoreError
from hedgebid_marketplace.store.journal import Admission
from hedgebid_marketplace.task import Received, Send, Task


@dataclass(slots=True, eq=False)
class LeasedSkill:
    """A skill that this auctioneer serves, for as long as it holds the lease of this epoch."""

    name: str
    epoch: int
    pricer: Pricer
    seeded: int
    last_used: float
    tasks: dict[str, "ActiveTask"] = field(default_factory=dict)
    hopeful_until: float = 0  # providers that fell silent may only be behind a backlog
    opened_until: float = 0  # until then, a hello may only answer the roll call


@dataclass(slots=True, eq=False)
class ActiveTask:
    """A task in memory, with its timer and whatever waits for its next commit."""

    key: str
    task: Task
    skill: LeasedSkill
    origin: float  # its submission, on the loop's clock
    fingerprint: str
    # Until its first commit the task may yet turn out to be a repeat, or short of funds.
    admission: Admission | None = None
    submission: Received | None = None
    timer: asyncio.TimerHandle | None = None
    wake: float | None = None
    places: tuple[Address, ...] = ()  # that its running hires hold
    paused: bool = False  # its present wait met an operator's pause
    # For the next commit.
    payments: list[tuple[str, int]] = field(default_factory=list)
    refunds: list[tuple[str, int, int]] = field(default_factory=list)
    results: dict[str, Payload] = field(default_factory=dict)
    ended: bool = False
    settled: bool = False
    # Messages that wait for the next commit, and for the one under way. None: there is none.
    after_next: list[Send] | None = None
    after_current: list[Send] | None = None

    @property
    def current(self) -> bool:
        """False once it has left memory, by finishing or with its lease."""
        return self.skill.tasks.get(self.key) is self


class Holdings:
    """The skills that this auctioneer serves, and their tasks."""

    def __init__(self) -> None:
        self.skills: dict[str, LeasedSkill] = {}
        self.tasks: dict[str, ActiveTask] = {}
        self.unended: Counter[str] = Counter()  # by consumer

    def serves(self, skill: LeasedSkill) -> bool:
        return self.skills.get(skill.name) is skill

    def add(self, active: ActiveTask) -> None:
        self.tasks[active.key] = active.skill.tasks[active.key] = active
        if active.task.ending is None:
            self.unended[active.task.consumer] += 1

    def note_ending(self, active: ActiveTask) -> None:
        consumer = active.task.consumer
        self.unended[consumer] -= 1
        if not self.unended[consumer]:
            del self.unended[consumer]

    def remove(self, active: ActiveTask) -> None:
        del self.tasks[active.key], active.skill.tasks[active.key]
        if active.task.ending is None:
            self.note_ending(active)


class Condition:
    """How the auctioneer stands with the broker and the database."""

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.online = False
        self.settled_at = 0.0  # until then, agents may still be finding the market again
        self.awake_by = math.inf  # a later time on the loop's clock shows that the process stalled
        self.clock_offset = 0.0  # the store's clock less the loop's
        self.store_error: StoreError | None = None
        self.renewal_due = asyncio.Event()

    def store_time(self) -> float:
        return self.loop.time() + self.clock_offset
