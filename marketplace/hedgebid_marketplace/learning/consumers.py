"""Telling a consumer whose tasks go badly from a provider that does badly.

Payloads that make a handler raise, deadlines that nobody can meet and a check that refuses
everything all look like a provider's misses. They differ in that other consumers do not see them.
"""

import math
from collections.abc import Iterable

from hedgebid_marketplace.learning.records import TaskRecord

APART, TOGETHER = 7.0, 2.0
"""The log likelihood ratio at which a consumer is set apart, and below which it returns."""
FEWEST_MISSES = 3
SPANS = (3, 6, 16)
"""The numbers of newest runs in which misses are counted."""
KEPT_RUNS = 32
ASSUMED_MISSES = 0.3
"""The share of misses that is expected where no other consumer has hired the provider."""
MAX_CONSUMERS = MAX_PROVIDERS = 256
_NOBODY = ""  # Stands for the task as a whole, which misses if nobody was hired.
_KEPT = (1 << KEPT_RUNS) - 1


class TroubledConsumers:
    """The consumers for whom some provider misses far more often than it does for the others."""

    def __init__(self) -> None:
        self.names: frozenset[str] = frozenset()
        # By consumer and provider: a bit for each miss, the newest lowest, and the count of runs.
        self._runs: dict[str, dict[str, tuple[int, int]]] = {}

    def observe(self, record: TaskRecord) -> None:
        """Take in the next record."""
        if (consumer := record.consumer) is None:
            return
        # Put back at the end, so that the one dropped is the one unseen for longest.
        own = self._runs[consumer] = self._runs.pop(consumer, {})
        if len(self._runs) > MAX_CONSUMERS:
            gone = next(iter(self._runs))
            del self._runs[gone]
            self.names -= {gone}
        if len(own) > MAX_PROVIDERS:
            own.clear()
        verdicts = [(_NOBODY, not record.runs)]
        for run in record.runs:
            if run.outcome == "ok" or run.outcome == "failed":
                verdicts.append((run.provider, run.outcome == "failed"))
            elif run.outcome == "censored" and not record.completed:
                verdicts.append((run.provider, True))
        missed = []
        for provider, miss in verdicts:
            bits, count = own.get(provider, (0, 0))
            own[provider] = (bits << 1 | miss) & _KEPT, count + (count < KEPT_RUNS)
            if miss:
                missed.append(provider)
        if consumer in self.names:
            if not self._stands_out(consumer, own, TOGETHER):
                self.names -= {consumer}
        elif missed and self._stands_out(consumer, missed, APART):
            self.names |= {consumer}

    def _stands_out(self, consumer: str, providers: Iterable[str], threshold: float) -> bool:
        for provider in providers:
            bits, count = self._runs[consumer][provider]
            if bits.bit_count() < FEWEST_MISSES:
                continue
            others = [
                runs[provider]
                for name, runs in self._runs.items()
                if name != consumer and provider in runs
            ]
            misses = sum(each.bit_count() for each, _ in others)
            usual = (misses + ASSUMED_MISSES) / (sum(runs for _, runs in others) + 1)
            for span in SPANS:
                own = (bits & ((1 << span) - 1)).bit_count()
                if own >= FEWEST_MISSES and _excess(own, min(span, count), usual) > threshold:
                    return True
        return False


def _excess(misses: int, runs: int, usual: float) -> float:
    share = misses / runs
    if share <= usual:
        return 0.0
    results = (runs - misses) * math.log((1 - share) / (1 - usual)) if misses < runs else 0.0
    return misses * math.log(share / usual) + results
