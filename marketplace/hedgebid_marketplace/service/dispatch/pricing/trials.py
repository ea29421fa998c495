"""Keeping exploration cheap: no solves for trials that hire nobody, and none for short work.

Only earlier tasks' bids are read, so a task's own auction stays truthful.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from hedgebid_marketplace.learning import TaskRecord
from hedgebid_marketplace.service.dispatch.pricing.sequence import Chances

SHORT_RATE, SHORT_RUNS = 0.05, 12
"""For short work: the share of tasks on which one bidder is tried, and its runs if it delivers."""
MAX_BIDDERS = 1024


@dataclass(slots=True)
class _TrialRecord:
    cost: int
    steady: bool = False  # It has bid this twice in a row. One whose costs vary is always tried.
    priced_out: bool = False
    futile: int = 0
    rests_until: int = 0


class Prospects:
    """Who is worth a trial. It is for the solver's thread."""

    def __init__(self) -> None:
        self._prospects: dict[str, _TrialRecord] = {}
        self._leader: str | None = None

    def worth_a_trial(self, name: str, tasks: int) -> bool:
        """Whether a trial might get the provider hired, once `tasks` tasks have ended."""
        known = self._prospects.get(name)
        return not (known and known.steady and (known.priced_out or tasks < known.rests_until))

    def leads(self, name: str) -> bool:
        """Whether the provider is hired first without a trial, at a bid that has not changed."""
        known = self._prospects.get(name)
        return name == self._leader and known is not None and known.steady

    def note_plan(self, costs: Mapping[str, int], priced_out: set[str], leader: str | None) -> None:
        """Take in a plan with no trial, and who could not lead it even with an instant result."""
        if len(self._prospects) > MAX_BIDDERS:
            self._prospects.clear()
        for name, cost in costs.items():
            known = self._prospects.get(name)
            if known is None or known.cost != cost:
                known = self._prospects[name] = _TrialRecord(cost)
            else:
                known.steady = True
            known.priced_out = name in priced_out
            if leader != self._leader:
                known.futile = known.rests_until = 0
        self._leader = leader

    def note_trial(self, name: str, hired: bool, tasks: int, hurried: bool) -> None:
        """Rest a provider that even hope did not get hired first, for longer each time."""
        if known := self._prospects.get(name):
            known.futile = 0 if hired else min(known.futile + 1, 10)
            if known.futile:
                # Where waiting costs, the hope is the same each time, so it would be futile again.
                known.rests_until = 2 * tasks if hurried else tasks + 4**known.futile


class ShortTrials:
    """Trials within plans in sequence, where one costs no more than a plan without."""

    def __init__(self) -> None:
        self.provider: str | None = None
        """Who was last hired first for a trial."""
        self._results = 0

    def choose(self, chances: Mapping[str, Chances], drawn: float) -> str | None:
        """Who is tried on a task with this `draw`."""
        if self._results and self.provider in chances:
            return self.provider
        if drawn >= SHORT_RATE:
            return None
        name = sorted(chances)[int(drawn / SHORT_RATE * len(chances))]
        return name if chances[name].doubted else None

    def follow(self, record: TaskRecord) -> bool:
        """Returns whether a trial has ended well, which is worth a step of learning."""
        for run in record.runs:
            if run.provider == self.provider:
                self._results += 1
                passed = self._results >= SHORT_RUNS
                if run.outcome != "ok" or passed:
                    self.provider, self._results = None, 0
                return passed
        return False
