"""A batch's progress on standard error: a bar on a terminal, and always a last line."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from hedgebid.cli.asking.streams import tell
from hedgebid_agents.consumer.outcome import Outcome
from hedgebid_broker.protocol.money import as_decimal, millionths_up


class BatchTally:
    """Counts outcomes and spending. `missing` is how many tasks have no result."""

    def __init__(self, skill: str, total: int | None) -> None:
        from rich import progress
        from rich.console import Console

        self.missing = 0
        self._done = 0
        self._spent = 0
        self._shown = os.isatty(2)
        self._bar = progress.Progress(
            progress.TextColumn(skill, markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._row = self._bar.add_task("", total=total)

    def __enter__(self) -> Self:
        if self._shown:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            self._bar.stop()
        tell(f"{self._done - self.missing} of {self._done} completed, {self._spending()}")

    def count(self, outcome: Outcome[bytes] | None, fault: str | None = None) -> None:
        self._done += 1
        self._spent += millionths_up(outcome.spent) if outcome else 0
        if fault is not None:
            self.missing += 1
            tell(fault)
        without = f"{self.missing} without a result, " if self.missing else ""
        self._bar.update(self._row, advance=1, description=without + self._spending())

    @contextmanager
    def out_of_the_way(self) -> Iterator[None]:
        """Around a write to standard output, which may be the same terminal."""
        shared = self._shown and os.isatty(1)
        if shared:
            self._bar.stop()
        yield
        if shared:
            self._bar.start()

    def _spending(self) -> str:
        return f"spent {as_decimal(self._spent).normalize():f}"
