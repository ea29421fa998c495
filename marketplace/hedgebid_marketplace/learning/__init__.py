"""Learning how long providers take, from hires that are often cancelled before they finish."""

import importlib
from typing import TYPE_CHECKING

from hedgebid_marketplace.learning.records import HISTORY_LIMIT, Run, TaskRecord

if TYPE_CHECKING:
    from hedgebid_marketplace.learning.learner import Candidate, Forecast, SkillLearner
    from hedgebid_marketplace.learning.summary import Summary, fit_duration

__all__ = [
    "HISTORY_LIMIT",
    "Candidate",
    "Forecast",
    "Run",
    "SkillLearner",
    "Summary",
    "TaskRecord",
    "fit_duration",
]


def __getattr__(name: str) -> object:
    # On first use, so that code which only stores records starts without numpy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "summary" if name in ("Summary", "fit_duration") else "learner"
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
