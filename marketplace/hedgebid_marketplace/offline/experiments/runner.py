"""Runs a trial many times in each case, on every core."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from hedgebid_marketplace.auction import warm_up
from hedgebid_marketplace.offline.experiments.estimates import Floats
from hedgebid_marketplace.offline.experiments.results import Case, Results

Measured = Mapping[str, Mapping[str, float]]
"""By method, then by metric."""
Trial = Callable[..., Measured]
"""Called with a random generator, and a case's parameters as keywords."""

MOST_RUNS = 20_000
_RUNS_PER_BATCH = 50


class _RunsOfACase(NamedTuple):
    trial: Trial
    case: Case
    seed: int
    runs: range


class _Done(NamedTuple):
    methods: list[str]
    metrics: list[str]
    values: Floats


class Runner:
    """A run's random numbers depend only on the seed and its number, never on the worker."""

    def __init__(
        self,
        *,
        runs: int,
        seed: int = 0,
        workers: int | None = None,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        if not 2 <= runs <= MOST_RUNS:
            raise ValueError(f"runs must be from 2 to {MOST_RUNS:,}, not {runs}")
        if seed < 0:
            raise ValueError(f"the seed must be at least 0, not {seed}")
        if workers is not None and workers < 1:
            raise ValueError(f"workers must be at least 1, not {workers}")
        self.runs, self.seed, self.progress = runs, seed, progress
        self.workers = workers or _usable_cores()
        self._pool: ProcessPoolExecutor | None = None
        self._finished: list[tuple[Trial, list[Case], int, Results]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def run(self, trial: Trial, cases: Sequence[Case], *, runs: int | None = None) -> Results:
        """Studies that ask for the same runs share them."""
        request = (trial, list(cases), runs or self.runs)
        for finished in self._finished:
            if finished[:3] == request:
                return finished[3]
        self._finished.append((*request, self._run(*request)))
        return self._finished[-1][3]

    def _run(self, trial: Trial, cases: list[Case], runs: int) -> Results:
        if not cases:
            raise ValueError("give at least one case; [{}] is one without parameters")
        batches = [
            _RunsOfACase(trial, case, self.seed, range(runs)[first : first + _RUNS_PER_BATCH])
            for case in cases
            for first in range(0, runs, _RUNS_PER_BATCH)
        ]
        done: list[_Done] = []
        for result in self._map(batches):
            done.append(result)
            self.progress(len(done), len(batches))
        values = np.concatenate([each.values for each in done])
        shaped = values.reshape(len(cases), runs, *values.shape[1:])
        return Results(cases, done[0].methods, done[0].metrics, shaped)

    def _map(self, batches: list[_RunsOfACase]) -> Iterator[_Done]:
        if self.workers == 1:
            return map(_run_batch, batches)
        try:
            pickle.dumps(batches[0])
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ValueError(
                f"other processes cannot import this function ({error}). "
                "Define it at the top level of a file, or pass workers=1."
            ) from None
        if self._pool is None:
            warm_up(exponential=True)  # Or every worker would compile the same kernels.
            self._pool = ProcessPoolExecutor(
                self.workers, multiprocessing.get_context("spawn"), initializer=_follow_parent
            )
        return self._pool.map(_run_batch, batches, chunksize=1 + len(batches) // 2000)


def _run_batch(batch: _RunsOfACase) -> _Done:
    measured = [
        batch.trial(np.random.default_rng([batch.seed, run]), **batch.case) for run in batch.runs
    ]
    methods = list(measured[0])
    metrics = list(measured[0][methods[0]])
    values = [[[run[method][name] for name in metrics] for method in methods] for run in measured]
    return _Done(methods, metrics, np.array(values, dtype=np.float64))


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait_and_exit() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait_and_exit, daemon=True).start()
