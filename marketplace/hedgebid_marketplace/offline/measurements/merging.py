"""From the runs of each file to the series of each provider."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hedgebid_marketplace.offline.measurements.model import (
    FAILED,
    NO_INSTANCE,
    OK,
    TIMEOUT,
    Measurements,
    Series,
)
from hedgebid_marketplace.offline.measurements.names import provider_ids, tidy
from hedgebid_marketplace.offline.measurements.runs import Runs, Totals
from hedgebid_marketplace.offline.measurements.source import quoted


def merge(files: Sequence[Runs], notes: list[str]) -> Measurements:
    """Join the files' runs by provider. Every renaming is added to `notes`."""
    spelling = _one_spelling(files, notes)
    index = {label: n for n, label in enumerate(dict.fromkeys(spelling.values()))}
    renumbered = [np.array([index[spelling[label]] for label in runs.labels]) for runs in files]
    providers = np.concatenate(
        [numbers[runs.providers] for numbers, runs in zip(renumbered, files, strict=True)]
    )
    seconds = np.concatenate([runs.seconds for runs in files])
    outcomes = np.concatenate([runs.outcomes for runs in files])
    instance_names, instances = _paired_instances(files, providers)
    costs = _costs(files)

    histograms = defaultdict(list)
    for numbers, runs in zip(renumbered, files, strict=True):
        for provider, totals in runs.totals.items():
            histograms[numbers[provider]].append(totals)

    groups = np.split(np.argsort(providers, kind="stable"), np.cumsum(np.bincount(providers))[:-1])
    series = {}
    for name, label, rows in zip(provider_ids(list(index)), index, groups, strict=True):
        if name != label:
            notes.append(f"{quoted(label)} is not a valid id, and becomes {name}.")
        own_seconds, own_outcomes = seconds[rows], outcomes[rows]
        known = histograms.get(index[label], [])
        totals = known[0] if len(known) == 1 else _totals(own_seconds, own_outcomes)
        if len(known) > 1:
            samples, failures, timeouts = (sum(each[i] or 0 for each in known) for i in range(3))
            totals = Totals(int(samples), int(failures), int(timeouts), totals.median_ok)
        series[name] = Series(
            label=label,
            seconds=own_seconds,
            ok=own_outcomes == OK,
            failed=own_outcomes == FAILED,
            timed_out=own_outcomes == TIMEOUT,
            rows=rows,
            instances=None if instances is None else instances[rows],
            costs=None if costs is None else costs[rows],
            **totals._asdict(),
        )
    return Measurements(providers=series, instances=instance_names, notes=tuple(notes))


def _costs(files: Sequence[Runs]) -> NDArray[np.float64] | None:
    if all(runs.costs is None for runs in files):
        return None
    return np.concatenate(
        [np.full(len(runs.seconds), np.nan) if runs.costs is None else runs.costs for runs in files]
    )


def _totals(seconds: NDArray[np.float64], outcomes: NDArray[np.int8]) -> Totals:
    ok, failures, timeouts = np.bincount(outcomes, minlength=3).tolist()
    median = float(np.median(seconds[outcomes == OK])) if ok else None
    return Totals(len(seconds), failures, timeouts, median)


def _one_spelling(files: Sequence[Runs], notes: list[str]) -> dict[str, str]:
    """For each label, the commonest of those that mean the same provider."""
    groups: dict[tuple[bool, str], dict[str, int]] = defaultdict(lambda: defaultdict(int))
    group_of = {}
    for runs in files:
        for label, count in zip(runs.labels, np.bincount(runs.providers), strict=True):
            same = tidy(label)
            if runs.typed_by_hand:
                same = unicodedata.normalize("NFKC", same).casefold().removesuffix(".")
            group_of[label] = groups[runs.typed_by_hand, same]
            group_of[label][tidy(label)] += count
    spelling = {label: max(group, key=group.__getitem__) for label, group in group_of.items()}
    for label, usual in spelling.items():
        if tidy(label) != usual:
            notes.append(f"{quoted(label)} counts as {quoted(usual)}.")
    return spelling


def _paired_instances(
    files: Sequence[Runs], providers: NDArray[np.int64]
) -> tuple[tuple[str, ...], NDArray[np.int64] | None]:
    if all(runs.instances is None for runs in files):
        return (), None
    index: dict[str, int] = {}
    parts = []
    for runs in files:
        # The last entry serves NO_INSTANCE, which is -1.
        numbers = [*(index.setdefault(name, len(index)) for name in runs.instance_names), -1]
        own = np.full(len(runs.seconds), NO_INSTANCE) if runs.instances is None else runs.instances
        parts.append(np.array(numbers)[own])
    instances = np.concatenate(parts)
    one_provider = np.empty(len(index) + 1, dtype=np.int64)
    one_provider[instances] = providers
    if not np.any((one_provider[instances] != providers) & (instances != NO_INSTANCE)):
        return (), None
    return tuple(index), instances
