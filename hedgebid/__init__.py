"""Outsource a task with a deadline to unreliable providers, at prices that make honest bids pay.

The auction alone is `hedgebid.auction`, studies of it are `hedgebid.experiments`, and the test kit
is `hedgebid.testing`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hedgebid_agents import (
        BadRequest,
        Call,
        ChainOutcome,
        Consumer,
        Job,
        JobFailed,
        Outcome,
        Provider,
        Quote,
        SkillInfo,
        Step,
        StepOutcome,
        Stream,
        StreamFailed,
        TaskHandle,
        Terms,
        outsource,
    )
    from hedgebid_broker.errors import HedgebidError, NoMarket, Refused

__all__ = [
    "BadRequest",
    "Call",
    "ChainOutcome",
    "Consumer",
    "HedgebidError",
    "Job",
    "JobFailed",
    "NoMarket",
    "Outcome",
    "Provider",
    "Quote",
    "Refused",
    "SkillInfo",
    "Step",
    "StepOutcome",
    "Stream",
    "StreamFailed",
    "TaskHandle",
    "Terms",
    "outsource",
]

if not TYPE_CHECKING:

    def __getattr__(name):
        # On first use, so that the command line and the pytest plugin start quickly.
        if name not in __all__:
            raise AttributeError(f"module 'hedgebid' has no attribute {name!r}")
        errors = ("HedgebidError", "NoMarket", "Refused")
        home = "hedgebid_broker.errors" if name in errors else "hedgebid_agents"
        return getattr(importlib.import_module(home), name)

    def __dir__():
        return __all__
