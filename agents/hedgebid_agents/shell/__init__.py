"""The consumer behind `hedgebid ask`."""

from hedgebid_agents.shell.batch import ask_batch, plan_batch
from hedgebid_agents.shell.once import Asking, ask_once
from hedgebid_agents.shell.streams import printable

__all__ = ["Asking", "ask_batch", "ask_once", "plan_batch", "printable"]
