"""Deciding when enough has happened for the learner to look again."""

from hedgebid_marketplace.learning import TaskRecord

GROWTH, LONGEST_STEP = 4, 800
"""A step comes when the runs have grown by a quarter, and at least once in this many."""
FAR = 3.0
"""A result is a surprise if it took this many times longer or shorter than the provider's usual."""
PATIENCE, THRIFTY_PATIENCE, SHORT_PATIENCE = 20, 100, 500
"""Surprises at their usual rate bring a step about once in this many tasks."""
MEMORY = 32
"""The runs over which a usual time is averaged."""
MAX_PROVIDERS = 1024


class Steps:
    """Weighs the records that have not been learned. It runs on the event loop.

    A run weighs less the more is known. A surprise calls for a step at once where surprises are
    rare, and counts for less where they are part of the work.
    """

    def __init__(self) -> None:
        self.weight = 1.0
        """A step is due at 1."""
        self.tasks = 0
        self.tried: dict[str, float] = {}
        """Providers on trial, and what a result of theirs weighs. A miss always weighs 1."""
        self._surprises = self._usual_surprises = 0.0
        self._usual: dict[str, tuple[int, float]] = {}  # by provider: its runs, and their seconds

    def taken(self) -> None:
        """Note that the learner is looking now."""
        self.weight, self._usual_surprises = 0.0, self._surprises

    def note(self, record: TaskRecord, short: bool, thrifty: bool) -> None:
        """Weigh a record. If `short` or `thrifty`, a newcomer's runs are not worth a step each."""
        self.tasks += 1
        surprise, fewest = not record.completed, self.tasks
        if len(self._usual) > MAX_PROVIDERS:
            self._usual, self.tried = {}, {}
        for run in record.runs:
            runs, usual = self._usual.get(run.provider, (0, run.seconds))
            fewest = min(fewest, runs)
            if run.outcome == "ok":
                surprise |= not usual / FAR <= run.seconds <= usual * FAR
                # Capped, so that a slowdown stays a surprise until the learner can prove it.
                seconds = min(run.seconds, 2 * usual + 1e-6) if runs >= MEMORY else run.seconds
                usual += (seconds - usual) / min(runs + 1, MEMORY)
            elif run.outcome != "censored" or run.seconds > usual:
                surprise = True
            self._usual[run.provider] = runs + 1, usual
            if weight := self.tried.get(run.provider):
                self.weight += weight if run.outcome == "ok" else 1
                if self.weight >= 1:
                    self.tried.pop(run.provider, None)
        known = self.tasks if short or thrifty else fewest
        self.weight += 1 / min(max(known / GROWTH, 1), LONGEST_STEP)
        if not record.runs:
            self.weight += 1 / 4 if short else 1  # Only a step can bring the trial that ends this.
        elif surprise:
            patience = SHORT_PATIENCE if short else THRIFTY_PATIENCE if thrifty else PATIENCE
            self.weight += 1 / max(self._usual_surprises * patience, 1)
        self._surprises += (surprise - self._surprises) / 500
