"""Deciding when enough has happened for the learner to look again."""

from hedgebid_marketplace.learning import TaskRecord

GROWTH, LONGEST_STEP = 4, 400
"""A step comes when the runs have grown by a quarter, and at least once in this many."""
FAR = 3.0
"""A result is a surprise if it took this many times longer or shorter than the provider's usual."""
MAX_PROVIDERS = 1024


class Steps:
    """Weighs the records that have not been learned. It runs on the event loop.

    A run weighs less the more is known. A surprise calls for a step at once where surprises are
    rare, and counts for less where they are part of the work.
    """

    def __init__(self) -> None:
        self.weight = 1.0
        """A step is due at 1."""
        self.tried: set[str] = set()
        """Providers on trial, whose next run decides whether the trial goes on."""
        self._tasks = 0
        self._surprises = 0.0
        self._usual: dict[str, tuple[int, float]] = {}  # by provider: its runs, and their seconds

    def note(self, record: TaskRecord, short: bool) -> None:
        """Weigh a record. For `short` work, a newcomer's first runs are not worth a step each."""
        self._tasks += 1
        surprise, fewest = not record.completed, self._tasks
        if len(self._usual) > MAX_PROVIDERS:
            self._usual.clear()
        for run in record.runs:
            runs, usual = self._usual.get(run.provider, (0, run.seconds))
            fewest = min(fewest, runs)
            if run.outcome == "ok":
                surprise |= not usual / FAR <= run.seconds <= usual * FAR
                usual += (run.seconds - usual) / min(runs + 1, 32)
            elif run.outcome != "censored" or run.seconds > usual:
                surprise = True
            self._usual[run.provider] = runs + 1, usual
            if run.provider in self.tried:
                self.tried.discard(run.provider)
                self.weight += 1
        self.weight += 1 / min(max((self._tasks if short else fewest) / GROWTH, 1), LONGEST_STEP)
        if not record.runs:
            self.weight += 1 / 4 if short else 1  # Only a step can bring the trial that ends this.
        elif surprise:
            self.weight += 1 / max(self._surprises * (200 if short else 20), 1)
        self._surprises += (surprise - self._surprises) / 200
