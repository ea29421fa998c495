"""Keeps filters from reading a sealed bid for free.

A task that is filtered down to one provider costs nothing while its offer is too low, so a slowly
rising offer would find the bid. After a few such steps, an offer must double to be heard.
"""

from collections.abc import Callable
from dataclasses import dataclass

from cachetools import LRUCache

from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol.messages import Rules, TaskTerms
from hedgebid_broker.protocol.money import as_amount
from hedgebid_marketplace.task import Task

FREE_STEPS = 3
FORGET_AFTER = 600.0


@dataclass(slots=True)
class _Failures:
    """The highest offers that found nobody, and how often they have risen."""

    max_price: int
    value: float
    at: float
    steps: int = 1


class ProbeLimit:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._failures: LRUCache[tuple[str, str], _Failures] = LRUCache(10_000)

    def check(self, consumer: str, skill: str, terms: TaskTerms, rules: Rules) -> None:
        """Raises Refused for one small step too many."""
        failures = self._recent(consumer, skill) if _is_filtered(terms, rules) else None
        if failures is None or failures.steps < FREE_STEPS:
            return
        max_price, value = failures.max_price, failures.value
        if max_price < rules.max_price < 2 * max_price or (
            rules.max_price <= max_price and value < (terms.value or 0) < 2 * value
        ):
            raise Refused(
                "rate_limited",
                f"filtered tasks found no bid worth hiring at a max price of "
                f"{as_amount(max_price):g} and a value of {value:g}, and small steps up would "
                "reveal a sealed bid: at least double the offer, drop the filter, or wait "
                f"{FORGET_AFTER / 60:g} minutes",
            )

    def note(self, task: Task) -> None:
        """Take in how a task ended."""
        too_low = task.ending is not None and task.ending.reason == "not_worth_it"
        if not (too_low and _is_filtered(task.request, task.rules)):
            return
        max_price, value, now = task.rules.max_price, task.request.value, self._now()
        failures = self._recent(task.consumer, task.skill)
        if failures is None:
            self._failures[task.consumer, task.skill] = _Failures(max_price, value, now)
        elif max_price > failures.max_price or value > failures.value:
            failures.max_price = max(max_price, failures.max_price)
            failures.value = max(value, failures.value)
            failures.at, failures.steps = now, failures.steps + 1

    def _recent(self, consumer: str, skill: str) -> _Failures | None:
        failures = self._failures.get((consumer, skill))
        return failures if failures and self._now() - failures.at < FORGET_AFTER else None


def _is_filtered(terms: TaskTerms, rules: Rules) -> bool:
    filters = terms.only is not None or bool(terms.exclude or terms.requires)
    return filters and rules.mechanism != "posted"
