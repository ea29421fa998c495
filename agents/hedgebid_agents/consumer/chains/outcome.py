"""How a chain and each of its steps ended."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Generic, Self

from hedgebid_agents.consumer.outcome import Outcome, T
from hedgebid_broker.protocol.messages import HireReport, Status


@dataclass(frozen=True, kw_only=True)
class StepOutcome:
    """How one step of a chain ended. `status`, `reason` and `detail` are as in `ChainOutcome`."""

    name: str
    skill: str
    status: Status
    result: Any = None
    """For a fan-out, the list of its tasks' results. None unless completed."""
    reason: str | None = None
    detail: str | None = None
    elapsed: float = 0
    """Seconds that this run of the chain spent on the step."""
    tasks: tuple[Outcome[Any], ...] = ()
    """The outcome of each task, with those that an earlier run of the chain cancelled."""

    @property
    def spent(self) -> float:
        """What its tasks cost. Until they are settled, the most that they can cost."""
        return _total(task.spent for task in self.tasks)

    @property
    def hires(self) -> tuple[HireReport, ...]:
        """The hires of all its tasks."""
        return tuple(hire for task in self.tasks for hire in task.hires)

    @property
    def winner(self) -> str | None:
        """The provider that gave every result of the step, if one did."""
        winners = {task.winner for task in self.tasks if task.winner}
        return winners.pop() if len(winners) == 1 else None


@dataclass(frozen=True, kw_only=True)
class ChainOutcome(Generic[T]):
    """How a chain ended, with a result or without."""

    task_id: str
    """The chain's id. Run the chain with it again to go on where it stopped."""
    status: Status
    """completed, or the status of the step that failed."""
    result: T | None
    """The last step's result. None unless completed."""
    elapsed: float
    steps: tuple[StepOutcome, ...]
    """The steps that were reached, in order."""
    failed_step: str | None = None
    """The name of the step to blame. It may lie ahead, if the chain stopped before spending."""
    reason: str | None = None
    """As for a task, or bad_input (a `map` raised, or a fan-out got no list) or bad_result (a
    stored or gathered result failed its check)."""
    detail: str | None = None
    """The step, why it failed and what to do, for a person."""

    @property
    def spent(self) -> float:
        """What all steps cost, in earlier runs too. Until `settled`, the most they can cost."""
        return _total(step.spent for step in self.steps)

    @property
    def settled(self) -> bool:
        """False while any task's cost may yet fall. See `receipt`."""
        return all(task.settled for step in self.steps for task in step.tasks)

    async def receipt(self) -> Self:
        """This outcome with every task's final cost. The consumer must still be open."""
        steps = [
            replace(step, tasks=tuple(await asyncio.gather(*(t.receipt() for t in step.tasks))))
            for step in self.steps
        ]
        return replace(self, steps=tuple(steps))


def _total(amounts: Iterable[float]) -> float:
    return round(sum(amounts), 6)
