"""One task's life as a state machine with no I/O and no clock.

`step(task, event, now)` changes the task and returns what to store and send; `next_wake` says when
it wants a `Tick`. Times are seconds since the task's submission, and money is in millionths.
"""

from hedgebid_marketplace.task.events import (
    Effects,
    Event,
    Left,
    Recalled,
    Received,
    Resumed,
    Returned,
    Send,
    Solved,
    Tick,
)
from hedgebid_marketplace.task.machine import next_wake, open_task, step
from hedgebid_marketplace.task.state import HireState, Offer, Task
from hedgebid_marketplace.task.unknown_hires import answer_stranger

__all__ = [
    "Effects",
    "Event",
    "HireState",
    "Left",
    "Offer",
    "Recalled",
    "Received",
    "Resumed",
    "Returned",
    "Send",
    "Solved",
    "Task",
    "Tick",
    "answer_stranger",
    "next_wake",
    "open_task",
    "step",
]
