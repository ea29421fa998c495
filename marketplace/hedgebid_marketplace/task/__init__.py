"""One task's life as a state machine with no I/O and no clock.

`step(task, event, now)` changes the task and returns what to store and send; `next_wake` says when
it wants a `Tick`. Times are seconds since the task's submission, and money is in millionths.
"""

from hedgebid_marketplace.task.events import (
    Effects,
    Event,
    Heard,
    Left,
    Recalled,
    Resumed,
    Returned,
    Send,
    Solved,
    Tick,
)
from hedgebid_marketplace.task.machine import next_wake, open_task, step
from hedgebid_marketplace.task.state import Engagement, Offer, Task
from hedgebid_marketplace.task.strangers import answer_stranger

__all__ = [
    "Effects",
    "Engagement",
    "Event",
    "Heard",
    "Left",
    "Offer",
    "Recalled",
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
