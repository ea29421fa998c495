"""Survival curves. Needs the ``plots`` extra."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hedgebid_marketplace.offline.measurements.fitting import duration_of
from hedgebid_marketplace.offline.measurements.model import Measurements

MOST_CURVES = 30
_LINE_STYLES = ("-", "--", ":")


def draw_survival(measurements: Measurements, path: Path) -> None:
    """Draw the providers with the most samples. The path's suffix chooses the format."""
    ranked = sorted(measurements.providers.items(), key=lambda item: -item[1].samples)
    shown = dict(ranked[:MOST_CURVES])
    # A logarithmic axis has no place for 0, and a failure's time says nothing about results.
    timed = [each.seconds[~each.failed & (each.seconds > 0)] for each in shown.values()]
    earliest = min((float(each.min()) for each in timed if len(each)), default=1.0) / 1.2
    latest = max((float(each.max()) for each in timed if len(each)), default=1.0) * 1.2
    times = np.geomspace(earliest, latest, 1000)

    figure = Figure(figsize=(8, 5))
    axes = figure.subplots()
    curves = [
        axes.step(
            times,
            duration_of(series).survival(times),
            where="post",
            color=f"C{index % 10}",
            linestyle=_LINE_STYLES[index // 10],
        )[0]
        for index, series in enumerate(shown.values())
    ]
    axes.set(
        xscale="log" if latest > 10 * earliest else "linear",
        ylim=(-0.02, 1.02),
        xlabel="seconds since the start",
        ylabel="chance of no result yet",
    )
    if len(ranked) > len(shown):
        axes.set_title(f"The {len(shown)} of {len(ranked)} providers with the most samples")
    axes.grid(alpha=0.3)
    axes.legend(curves, list(shown), loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    figure.savefig(path, dpi=130, bbox_inches="tight")
