"""What all the tasks of one running provider share."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field

from structlog.stdlib import BoundLogger

from hedgebid_agents.provider.bid import OpenBid
from hedgebid_agents.provider.pacing import TokenBucket
from hedgebid_agents.provider.places import Places
from hedgebid_agents.provider.work import Work, WorkTools
from hedgebid_broker.protocol.messages import Message


@dataclass(kw_only=True)
class TaskContext:
    """A task's ways to the market, and to the session that remembers it when it is over."""

    log: BoundLogger
    places: Places
    tools: WorkTools
    send: Callable[[str, Message | bytes], None]
    on_shelved: Callable[[OpenBid], None]
    on_closed: Callable[[str, int | None], None]
    """Gets the task, and the attempt that started, if one did."""
    features: frozenset[str] = frozenset()
    bid_repeats: TokenBucket = field(default_factory=lambda: TokenBucket(20))
    pricing: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(64))
    """A burst of calls must not start a thread for each."""
    ending: set[Work] = field(default_factory=set)
    """The handlers of closed tasks that have yet to end."""
