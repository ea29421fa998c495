"""The consumer behind `hedgebid ask` and `hedgebid fetch`."""

from hedgebid.cli.asking.batch import ask_batch, plan_batch
from hedgebid.cli.asking.once import Asking, ask_detached, ask_once, ask_stream, fetch, run_to_exit
from hedgebid.cli.asking.streams import printable

__all__ = [
    "Asking",
    "ask_batch",
    "ask_detached",
    "ask_once",
    "ask_stream",
    "fetch",
    "plan_batch",
    "printable",
    "run_to_exit",
]
