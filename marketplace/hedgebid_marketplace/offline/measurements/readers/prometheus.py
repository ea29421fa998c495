"""Histograms in Prometheus's text format. Each series is a provider."""

import math
import re
from collections import Counter, defaultdict
from http import HTTPStatus
from itertools import pairwise

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from hedgebid_marketplace.offline.measurements.columns import listed
from hedgebid_marketplace.offline.measurements.histogram import Histogram
from hedgebid_marketplace.offline.measurements.model import FAILED, OK
from hedgebid_marketplace.offline.measurements.outcomes import (
    JUDGES,
    error_text,
    http_status,
    is_about_another_thing,
    is_http_status,
    plain_failure,
    status,
)
from hedgebid_marketplace.offline.measurements.runs import Runs
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import ASK_FOR_UNIT, split_unit, unit_name
from hedgebid_marketplace.offline.measurements.words import key, words

_SIGNATURE = re.compile(r"\s*(?:# (?:HELP|TYPE) \S|[\w:]+_bucket\s*\{)")
_BUCKET = re.compile(r'\s*(?:[\w:]+_bucket\s*\{|\{"[^"]+_bucket")')
_EXEMPLAR = re.compile(r'(?<=\d) # \{(?:[^"{}]|"(?:[^"\\]|\\.)*")*\} [^"]*$')
_STATUS_WORDS = frozenset(("code", "status", "statuscode", "outcome", "result", "state"))
_ERROR_WORDS = frozenset(("error", "errors", "exception"))
_LAST_GRPC_CODE = 16
_ABOUT_TIME = frozenset(("duration", "latency", "time", "elapsed"))

Labels = tuple[tuple[str, str], ...]
Scrapes = dict[Labels, list[dict[float, float]]]


def read(source: Source) -> Runs | None:
    """The runs, or None for a file in another format. Raises MeasurementError."""
    if not any(map(_SIGNATURE.match, source.head)):
        return None
    metrics = _buckets(source)
    names = _chosen_metrics(source, list(metrics))
    histograms: dict[str, Histogram] = defaultdict(Histogram)
    for name in names:
        unit = split_unit(name)[1] or source.unit
        if unit is None:
            raise source.error(f"nothing says which unit {quoted(name)} is in. {ASK_FOR_UNIT}")
        failed = _failed_series(source, name, list(metrics[name]), unit)
        for labels, scrapes in metrics[name].items():
            counts = _joined(source, name, [_counts(source, name, labels, s) for s in scrapes])
            label = _label(source, labels)
            if len(names) > 1 or not label:
                label = f"{name} {label}".strip()
            if counts.total():
                in_seconds = Counter({(a * unit, b * unit): n for (a, b), n in counts.items()})
                histograms[label].add(in_seconds, failed=labels in failed)
    if not histograms:
        raise source.error("every histogram is empty. Scrape again after some requests.")
    if any(histogram.totals().timeouts for histogram in histograms.values()):
        source.note("observations above the last bucket count as timeouts at its bound.")
    seconds, outcomes = zip(*(each.stand_ins() for each in histograms.values()), strict=True)
    return Runs(
        seconds=np.concatenate(seconds),
        outcomes=np.concatenate(outcomes),
        providers=np.repeat(np.arange(len(seconds), dtype=np.int32), list(map(len, seconds))),
        labels=list(histograms),
        totals={index: each.totals() for index, each in enumerate(histograms.values())},
    )


def _buckets(source: Source) -> dict[str, Scrapes]:
    """Cumulative counts by metric, labels, scrape and upper bound."""
    metrics: dict[str, Scrapes] = defaultdict(lambda: defaultdict(list))
    for number, line in enumerate(source.lines(), 1):
        if not _BUCKET.match(line):
            continue
        try:
            [family] = text_string_to_metric_families(_EXEMPLAR.sub("", line.strip()))
            [sample] = family.samples
            bound, count = float(sample.labels["le"]), float(sample.value)
            if math.isnan(bound) or not 0 <= count < math.inf:
                raise ValueError
        except (ValueError, KeyError, IndexError):
            raise source.error(
                f'{quoted(line.strip())} is not a bucket like name_bucket{{le="0.5"}} 12. '
                "Scrape the metrics again.",
                number,
            ) from None
        labels = tuple(item for item in sample.labels.items() if item[0] != "le")
        scrapes = metrics[sample.name.removesuffix("_bucket")][labels]
        if not scrapes or bound in scrapes[-1]:
            scrapes.append({})
        scrapes[-1][bound] = count
    return metrics


def _chosen_metrics(source: Source, names: list[str]) -> list[str]:
    if not names:
        raise source.error(
            "these Prometheus metrics have no histogram (lines with _bucket). "
            "A summary's quantiles are not enough to plan with."
        )
    if source.column:
        wanted = [name for name in names if name == source.column.removesuffix("_bucket")]
    else:
        wanted = [name for name in names if split_unit(name)[1]] or [
            name for name in names if _ABOUT_TIME.intersection(words(name))
        ]
    if not wanted:
        raise source.error(f"choose the histogram of durations with --column: {listed(names)}.")
    if len(wanted) > 1:
        source.note(f"read the histograms {listed(wanted)}. Pass --column for just one.")
    return wanted


def _counts(
    source: Source, name: str, labels: Labels, cumulative: dict[float, float]
) -> Counter[tuple[float, float]]:
    counts: Counter[tuple[float, float]] = Counter()
    low, below = 0.0, 0
    for bound, count in sorted(cumulative.items()):
        if count < below or math.inf not in cumulative:
            raise source.error(
                f"the buckets of {quoted(name)} with {quoted(_spelled(labels))} must never "
                'decrease and must end with le="+Inf". Scrape the metrics again.'
            )
        high = max(bound, 0.0)
        counts[low, high] += int(count) - below
        low, below = high, int(count)
    return +counts


def _joined(
    source: Source, name: str, scrapes: list[Counter[tuple[float, float]]]
) -> Counter[tuple[float, float]]:
    """One series that the file repeats. A count falls only in another process, or on a restart."""
    earlier: Counter[tuple[float, float]] = Counter()
    for before, after in pairwise(scrapes):
        if before <= after:
            note = (
                f"a series of {quoted(name)} is repeated with no lower count, so only the later "
                "scrape counts. If they are from several processes, put each in a file of its own."
            )
        else:
            earlier += before
            note = (
                f"a series of {quoted(name)} is repeated with a lower count, so it is from another "
                "process or a restart, and the two are added."
            )
        source.note(note)
    return earlier + scrapes[-1]


def _label(source: Source, labels: Labels) -> str:
    if not source.by:
        return _spelled(labels)
    if source.by not in dict(labels):
        raise source.error(
            f"the series {quoted(_spelled(labels))} has no label {quoted(source.by)}. "
            "Pass another to --by, or one histogram to --column."
        )
    return dict(labels)[source.by]


def _spelled(labels: Labels) -> str:
    return " ".join(f"{name}={value}" for name, value in labels)


def _failed_series(source: Source, name: str, series: list[Labels], unit: float) -> set[Labels]:
    """The series whose labels say that they count failures. Notes what it took."""
    values: dict[str, set[str]] = defaultdict(set)
    for label, value in (pair for labels in series for pair in labels):
        values[label].add(value)
    if source.outcome and source.outcome != "none" and source.outcome not in values:
        raise source.error(f"{quoted(name)} has no label {quoted(source.outcome)}.")
    judged = [
        label
        for label in values
        if (label == source.outcome if source.outcome else _tells_outcome(label, values[label]))
    ]
    verdicts = {
        (label, value): _verdict(label, value, any(map(is_http_status, values[label])))
        for label in judged
        for value in sorted(values[label])
    }
    bad = [pair for pair, verdict in verdicts.items() if verdict not in (OK, None)]
    unclear = [pair for pair, verdict in verdicts.items() if verdict is None]
    if bad:
        outcomes = f"failures from {listed([_spelled((pair,)) for pair in bad])}"
    else:
        outcomes = "every run as ok, since no label says otherwise"
    source.note(f"took durations from {quoted(name)}, in {unit_name(unit)}; {outcomes}.")
    if unclear:
        shown = listed([_spelled((pair,)) for pair in unclear])
        source.note(f"cannot tell how runs with {shown} ended, so they count as ok.")
    if bad and not source.by:
        source.note("each series is a provider. Pass --by LABEL to join successes and failures.")
    return {labels for labels in series if not set(bad).isdisjoint(labels)}


def _tells_outcome(label: str, values: set[str]) -> bool:
    parts = set(words(label))
    if is_about_another_thing(label):
        return False
    if key(label) in JUDGES or parts & {*_STATUS_WORDS, *_ERROR_WORDS, "success"}:
        return True
    # Under any other name, as Linkerd's `classification`, the values must speak for themselves.
    verdicts = [status(value) for value in values]
    are_words = any(map(plain_failure, values)) and (OK in verdicts or len(values) == 1)
    return are_words or ("200" in values and all(map(_is_known_http_status, values)))


def _is_known_http_status(value: str) -> bool:
    return value.isdecimal() and len(value) == 3 and int(value) in set(HTTPStatus)


def _verdict(label: str, value: str, among_http_statuses: bool) -> int | None:
    parts = set(words(label))
    if parts & _ERROR_WORDS:
        return error_text(value)
    judge = JUDGES.get(key(label), status)
    if judge not in (status, http_status):
        return judge(value)
    if not value:
        return OK
    if "class" in parts and value in ("1", "2", "3", "4", "5"):
        return status(f"{value}xx")
    if value.isdecimal() and int(value) <= _LAST_GRPC_CODE:
        # 0 is gRPC's success, and in HTTP it means that no response came.
        is_http = among_http_statuses or "http" in parts
        return OK if int(value) == 0 and not is_http else FAILED
    if "grpc" in parts or (key(label), key(value)) == ("code", "unknown"):
        return OK if key(value) == "ok" else FAILED
    verdict = http_status(value) if key(value) != "none" else OK
    if verdict is None and {"error", "failed", "failure", "timeout"}.intersection(words(value)):
        return FAILED
    return verdict
