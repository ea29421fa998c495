"""The consumer behind `hedgebid ask`."""

from hedgebid.cli.asking.batch import ask_batch, plan_batch
from hedgebid.cli.asking.once import Asking, ask_once
from hedgebid.cli.asking.streams import printable

__all__ = ["Asking", "ask_batch", "ask_once", "plan_batch", "printable"]
