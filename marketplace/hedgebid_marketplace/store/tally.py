"""What one closed task adds to the charts."""

import json
from typing import NamedTuple

from hedgebid_marketplace.task import Task


class Tally(NamedTuple):
    """It is stored as a JSON list, so a new field goes last and needs a default."""

    status: str
    spent: int
    elapsed: float | None = None
    hires: int = 0
    backup_wins: int = 0
    """1 if the winner was not the first hire."""
    backup_spend: int = 0
    """What was paid to all but the first hire."""
    above_bids: int = 0
    unrivalled: int = 0
    """1 if the first hire won an auction in which nobody else could be hired."""
    queued: int = 0
    """1 if the task, or a backup of it, had to wait for a place."""
    queued_seconds: float = 0

    def dump(self) -> str:
        """As it is stored."""
        return json.dumps(self)


def tally_of(task: Task) -> Tally:
    """The figures of a task that has ended."""
    hired = sorted((h for h in task.plan if h.hired_at is not None), key=lambda h: h.hired_at or 0)
    paid = [hire for hire in hired if hire.pay == "paid"]
    return Tally(
        task.status,
        task.paid,
        task.ending and task.ending.at,
        len(hired),
        int(any(hire.work == "won" for hire in hired[1:])),
        sum(hire.payment for hire in paid if hire is not hired[0]),
        sum(h.payment - task.bids[h.provider].cost for h in paid if h.provider in task.bids),
        int(bool(hired) and len(task.eligible_bids()) == 1),
    )
