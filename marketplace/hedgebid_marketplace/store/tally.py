"""What one closed task adds to the charts."""

from typing import NamedTuple

from pydantic_core import to_json

from hedgebid_marketplace.task import HireState, Task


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
        return to_json(self).decode()


def tally_of(task: Task) -> Tally:
    """The figures of a task that has ended."""
    hired = sorted((h for h in task.plan if h.hired_at is not None), key=lambda h: h.hired_at or 0)
    paid = [hire for hire in hired if hire.pay == "paid"]
    queued = sum(w.ended - w.began for w in task.waits if w.cause in ("place", "backup_place"))
    return Tally(
        status=task.status,
        spent=task.paid,
        elapsed=task.ending.at if task.ending else None,
        hires=len(hired),
        backup_wins=int(any(hire.work == "won" for hire in hired[1:])),
        backup_spend=sum(hire.cost for hire in paid if hire is not hired[0]),
        above_bids=sum(max(0, hire.cost - bid_behind(task, hire)) for hire in paid),
        unrivalled=int(bool(hired) and had_no_rival(task, hired[0])),
        queued=int(queued > 0),
        queued_seconds=queued,
    )


def bid_behind(task: Task, hire: HireState) -> int:
    """The bid that a hire was planned on. Format 0001 kept it only with the task."""
    return task.bids[hire.provider].cost if hire.bid is None else hire.bid


def had_no_rival(task: Task, hire: HireState) -> bool:
    """Whether a hire's auction had no other bid. Posted prices need none."""
    rivals = len(task.eligible_bids()) - 1 if hire.rivals is None else hire.rivals
    return rivals == 0 and task.rules.mechanism != "posted"
