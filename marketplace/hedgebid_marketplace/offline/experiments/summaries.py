"""Summaries that several studies give for the four settings."""

import math
from collections.abc import Callable, Iterator, Sequence

from hedgebid_marketplace.offline.experiments.markets import SETTINGS
from hedgebid_marketplace.offline.experiments.results import Results, Row

READINGS = {"virtual_revenue": "virtual", "revenue": "paid"}
SIGNIFICANCE = 0.05


def per_setting(results: Results, describe: Callable[[Results], str]) -> str:
    """One description for each of the paper's settings, joined by semicolons."""
    return "; ".join(describe(results.where(**setting)) for setting in SETTINGS)


def mean_gains(results: Results, over: str, metric: str) -> str:
    """The auction's gain over another method, in each setting."""
    return per_setting(results, lambda part: f"{part.gain('wgpa', over=over, metric=metric):.1f}")


def peak_gains(results: Results, over: str, metric: str) -> str:
    """The largest gain over the numbers of providers."""

    def peak(part: Results) -> str:
        gains = {
            size: gain
            for size, each in part.by("providers").items()
            if not math.isnan((gain := each.gain("wgpa", over=over, metric=metric)).value)
        }
        if not gains:
            return "undefined"
        size = max(gains, key=lambda size: gains[size].value)
        return f"{gains[size]:.1f} (n = {size})"

    return per_setting(results, peak)


def paired_tests(results: Results, metrics: Sequence[str]) -> Iterator[Row]:
    """WGPA against each other method, in each case."""
    for case in results.cases:
        part = results.where(**case)
        for metric in metrics:
            for other in results.methods[1:]:
                yield {
                    **case,
                    "metric": metric,
                    "wgpa_over": other,
                    "gain_percent": part.gain("wgpa", over=other, metric=metric),
                    "p_value": part.p_value("wgpa", over=other, metric=metric),
                }


def verdicts(tests: Sequence[Row], metric: str) -> str:
    """In how many cases WGPA is significantly ahead of, and behind, each truthful benchmark."""
    counts = []
    for other, label in (("single", "Bm1"), ("simultaneous", "Bm2"), ("pairing", "Bm3")):
        rows = [row for row in tests if (row["metric"], row["wgpa_over"]) == (metric, other)]
        clear = [row["gain_percent"].value for row in rows if row["p_value"] < SIGNIFICANCE]
        behind = sum(gain < 0 for gain in clear)
        counts.append(f"{label}: ahead in {len(clear) - behind}, behind in {behind}")
    return f"{'; '.join(counts)} (of {len(rows)})"
