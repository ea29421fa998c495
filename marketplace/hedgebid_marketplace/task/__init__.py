"""What happens to tasks, with no I/O and no clock.

`machine.py` has one task's states, and `dispatch/` decides between tasks when places are scarce.
A task's times are seconds since its submission, and money is in millionths.
"""

from hedgebid_marketplace.task.context import Surroundings
from hedgebid_marketplace.task.events import (
    BidStands,
    Deserted,
    Draining,
    Effects,
    Event,
    GivenUp,
    Left,
    Overruled,
    Placed,
    Recalled,
    Received,
    Resumed,
    Returned,
    Send,
    Shed,
    Solved,
    Tick,
)
from hedgebid_marketplace.task.hiring import answer_unknown_hire
from hedgebid_marketplace.task.machine import next_wake, open_task, step
from hedgebid_marketplace.task.state import HireState, Offer, Task

__all__ = [
    "BidStands",
    "Deserted",
    "Draining",
    "Effects",
    "Event",
    "GivenUp",
    "HireState",
    "Left",
    "Offer",
    "Overruled",
    "Placed",
    "Recalled",
    "Received",
    "Resumed",
    "Returned",
    "Send",
    "Shed",
    "Solved",
    "Surroundings",
    "Task",
    "Tick",
    "answer_unknown_hire",
    "next_wake",
    "open_task",
    "step",
]
