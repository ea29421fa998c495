"""Histograms in Prometheus's text format. Each series is a provider."""

import math
import re
from collections import Counter, defaultdict

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from hedgebid_marketplace.offline.measurements.columns import listed
from hedgebid_marketplace.offline.measurements.histogram import Histogram
from hedgebid_marketplace.offline.measurements.model import FAILED
from hedgebid_marketplace.offline.measurements.outcomes import http_status
from hedgebid_marketplace.offline.measurements.runs import Runs
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import ASK_FOR_UNIT, split_unit
from hedgebid_marketplace.offline.measurements.words import key, words

_SIGNATURE = re.compile(r"\s*(?:# (?:HELP|TYPE) \w|[\w:]+_bucket\s*\{)")
_BUCKET = re.compile(r"\s*[\w:]+_bucket\s*\{")
_EXEMPLAR = re.compile(r'(?<=\d) # \{(?:[^"{}]|"(?:[^"\\]|\\.)*")*\} [^"]*$')
_STATUS_LABELS = frozenset(
    ("code", "status", "statuscode", "httpstatus", "httpstatuscode", "httpresponsestatuscode")
) | {"responsecode", "outcome", "result"}
_ABOUT_TIME = frozenset(("duration", "latency", "time", "elapsed"))

Labels = tuple[tuple[str, str], ...]
Buckets = dict[Labels, dict[float, float]]


def read(source: Source) -> Runs | None:
    if not any(map(_SIGNATURE.match, source.head)):
        return None
    metrics = _buckets(source)
    names = _chosen_metrics(source, list(metrics))
    histograms: dict[str, Histogram] = defaultdict(Histogram)
    for name in names:
        unit = split_unit(name)[1] or source.unit
        if unit is None:
            raise source.error(f"nothing says which unit {quoted(name)} is in. {ASK_FOR_UNIT}")
        for labels, cumulative in metrics[name].items():
            counts = _counts(source, name, labels, cumulative)
            label = _label(source, labels)
            if len(names) > 1 or not label:
                label = f"{name} {label}".strip()
            if counts.total():
                in_seconds = Counter({(a * unit, b * unit): n for (a, b), n in counts.items()})
                histograms[label].add(in_seconds, failed=_is_failure(labels))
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


def _buckets(source: Source) -> dict[str, Buckets]:
    """Cumulative counts by metric, labels and upper bound. A later scrape replaces an earlier."""
    metrics: dict[str, Buckets] = defaultdict(lambda: defaultdict(dict))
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
        metrics[sample.name.removesuffix("_bucket")][labels][bound] = count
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


def _is_failure(labels: Labels) -> bool:
    return any(
        key(name) in _STATUS_LABELS
        and value not in ("", "0")  # gRPC's code for success is 0.
        and (http_status(value.lower().replace("xx", "00")) or 0) >= FAILED
        for name, value in labels
    )
