"""What an account's own recent tasks came to, which corrects its quotes.

A plan knows nothing of refunds, of rival tasks for the same places, or of bids that vary. Only the
asker's own tasks are read, so a correction tells it nothing that its receipts have not.
"""

import asyncio
import math
from collections import deque
from collections.abc import Hashable, Sequence
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple

from cachetools import LRUCache

from hedgebid_broker.protocol.messages import TaskTerms
from hedgebid_broker.protocol.money import as_amount
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.observer import Observer
from hedgebid_marketplace.task import Task

_FEWEST_TASKS, _MOST_TASKS, _MOST_KINDS = 20, 400, 128
_RECENT_SECONDS, _RECENT_DEADLINES = 600, 100  # whichever is longer
_LUCK, _RARE_LUCK = 2, 4  # standard errors
_TERMS = attrgetter(*TaskTerms.model_fields.keys() - {"description", "requires"}, "size", "stream")


class QuoteFigures(NamedTuple):
    """Of a quote. `seconds` is None if no result would come."""

    success: float
    spend: float
    seconds: float | None


class PastTask(NamedTuple):
    """`seconds` is None if it had no result. It was `crowded` if it found places taken."""

    at: float
    spent: float
    seconds: float | None
    crowded: bool


class Experience(Observer):
    """Recent tasks by account, skill and terms, until the providers or their listings change."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._kinds = LRUCache[Hashable, tuple[float, deque[PastTask]]](_MOST_KINDS)

    def settled(self, task: Task) -> None:
        ending = task.ending
        # No two steps of chains have the same terms, so they would only push the others out.
        if not ending or ending.status == "cancelled" or task.request.chain or task.bad_request:
            return
        kind, now = self._kind_of(task), asyncio.get_running_loop().time()
        if (known := self._kinds.get(kind)) is None:
            known = self._kinds[kind] = now, deque(maxlen=_MOST_TASKS)
        since, tasks = known
        if now - ending.at >= since:  # An earlier one may have met other providers.
            seconds = ending.at if ending.status == "completed" else None
            crowded = task.crowded or any(wait.cause != "bids" for wait in task.waits)
            tasks.append(PastTask(now, as_amount(task.paid), seconds, crowded))

    def like(self, task: Task, *, idle: bool) -> list[PastTask]:
        """The recent tasks that show what this one would meet."""
        _, tasks = self._kinds.get(self._kind_of(task), (0, ()))
        recent = max(_RECENT_SECONDS, _RECENT_DEADLINES * task.request.deadline)
        oldest = asyncio.get_running_loop().time() - recent
        found = [each for each in tasks if each.at >= oldest]
        return [] if idle and any(each.crowded for each in found) else found

    def _kind_of(self, task: Task) -> Hashable:
        posted = task.rules.mechanism == "posted"
        # The roster makes this object anew at each change, and for each set of filters.
        providers = self._roster.audience(task.skill, task.request, posted=posted).standing
        return task.consumer, task.skill, providers, _TERMS(task.request)


def corrected(planned: QuoteFigures, tasks: Sequence[PastTask]) -> QuoteFigures:
    """Each figure moves towards what the tasks came to, as far as luck cannot explain the gap."""
    times = [each.seconds for each in tasks if each.seconds is not None]
    seconds = planned.seconds or (fmean(times) if times else None)
    # Without a crowd, the learned durations already hold what these tasks show of success.
    errors = _LUCK if any(each.crowded for each in tasks) else _RARE_LUCK
    return QuoteFigures(
        _towards([float(each.seconds is not None) for each in tasks], planned.success, errors),
        _towards([each.spent for each in tasks], planned.spend),
        seconds and _towards(times, seconds),
    )


def _towards(samples: Sequence[float], planned: float, errors: float = _LUCK) -> float:
    if len(samples) < _FEWEST_TASKS or not (gap := fmean(samples) - planned):
        return planned
    # Measured from the plan, so that a short run of equal samples is no proof.
    luck = errors * math.sqrt(fmean((each - planned) ** 2 for each in samples) / len(samples))
    return planned + gap * max(0, 1 - (luck / gap) ** 4)
