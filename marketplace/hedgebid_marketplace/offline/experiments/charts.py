"""The look that all figures share. Needs the ``plots`` extra."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hedgebid_marketplace.offline.experiments.estimates import Estimate
from hedgebid_marketplace.offline.experiments.markets import SETTINGS, title
from hedgebid_marketplace.offline.experiments.results import Results

LABELS = {
    "wgpa": "WGPA",
    "single": "Bm1 single",
    "simultaneous": "Bm2 simultaneous",
    "pairing": "Bm3 pairing",
    "full-information": "Bm4 full information",
}
METRICS = {
    "virtual_revenue": "virtual revenue",
    "revenue": "paid revenue",
    "welfare": "social welfare",
}
# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#555555", "#D55E00", "#56B4E9")
_MARKERS = "os^vDPX"


def panels(rows: int, columns: int) -> tuple[Figure, list[list[Axes]]]:
    """A figure with a grid of axes."""
    figure = Figure(figsize=(3.4 * max(columns, 2), 2.9 * rows + 0.5), layout="constrained")
    return figure, [list(row) for row in figure.subplots(rows, columns, squeeze=False)]


def draw_curves(axes: Axes, curves: Mapping[str, Mapping[Any, Estimate]], **labels: Any) -> None:
    """One line with error bars for each name."""
    for index, (name, points) in enumerate(curves.items()):
        axes.errorbar(
            list(points),
            [point.value for point in points.values()],
            [point.error for point in points.values()],
            label=LABELS.get(name, name),
            color=COLOURS[index],
            marker=_MARKERS[index],
            markersize=3,
            linewidth=1.1,
            elinewidth=0.7,
            capsize=1.5,
            zorder=10 - index,
        )
        if all(isinstance(level, int) for level in points):
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
    axes.set(**labels)
    axes.grid(alpha=0.25)


def draw_methods(axes: Axes, results: Results, parameter: str, metric: str, **labels: Any) -> None:
    """Each method's mean of a metric, against a parameter."""
    levels = results.by(parameter)
    curves = {
        method: {level: part.mean(method, metric) for level, part in levels.items()}
        for method in results.methods
    }
    draw_curves(axes, curves, **{"ylabel": METRICS.get(metric, metric), **labels})


def settings_figure(
    results: Results, parameter: str, xlabel: str, metrics: Sequence[str]
) -> Figure:
    """A column for each setting and a row for each metric."""
    figure, grid = panels(len(metrics), len(SETTINGS))
    for row, metric in zip(grid, metrics, strict=True):
        for axes, setting in zip(row, SETTINGS, strict=True):
            part = results.where(**setting)
            draw_methods(axes, part, parameter, metric, xlabel=xlabel, title=title(setting))
    return with_legend(figure)


def with_legend(figure: Figure) -> Figure:
    """The figure, with the first panel's legend on top."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    return figure
