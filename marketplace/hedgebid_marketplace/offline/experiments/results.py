"""Every measurement of every run, and the summaries drawn from them."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from hedgebid_marketplace.offline.experiments import estimates
from hedgebid_marketplace.offline.experiments.estimates import Estimate, Floats

Case = Mapping[str, Any]
Row = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Results:
    """What `compare` measured for each case, run and mechanism, with summaries of it.

    A `method` is a mechanism's name. A `metric` is `revenue` (after payments), `virtual_revenue`
    (the same, for your own mechanisms), `welfare`, `success`, `spend`, `candidates` (providers in
    the plan), `hires`, `dispersion` (the sum of the starts) or `proven`.

    A run draws the same random numbers in every case. A summary over several cases therefore
    averages within each run first, which leaves independent samples.
    """

    cases: Sequence[Case]
    methods: Sequence[str]
    metrics: Sequence[str]
    values: Floats
    """Indexed by case, run, method and metric."""

    def where(self, **wanted: Any) -> Self:
        """The cases with these parameters."""
        kept = [n for n, case in enumerate(self.cases) if wanted.items() <= case.items()]
        if not kept:
            raise ValueError(f"no case has {wanted}; the first is {dict(self.cases[0])}")
        return replace(self, cases=[self.cases[n] for n in kept], values=self.values[kept])

    def by(self, parameter: str) -> dict[Any, Self]:
        """The cases, grouped by the value of one parameter."""
        levels = dict.fromkeys(case[parameter] for case in self.cases)
        return {level: self.where(**{parameter: level}) for level in levels}

    def samples(self, method: str, metric: str = "revenue") -> Floats:
        """One value for each run."""
        chosen = self.values[:, :, _index(self.methods, method), _index(self.metrics, metric)]
        averaged: Floats = chosen.mean(axis=0)
        return averaged

    def mean(self, method: str, metric: str = "revenue") -> Estimate:
        """A method's mean of a metric. Raises ValueError for a name that was not measured."""
        return estimates.mean(self.samples(method, metric))

    def gain(self, method: str, *, over: str, metric: str = "revenue") -> Estimate:
        """In percent of the baseline's mean."""
        return estimates.gain(self.samples(method, metric), self.samples(over, metric))

    def p_value(self, method: str, *, over: str, metric: str = "revenue") -> float:
        """Of the two-sided paired t-test."""
        return estimates.p_value(self.samples(method, metric), self.samples(over, metric))

    def rows(self) -> Iterator[Row]:
        """The mean of every metric, for each case and method."""
        for case, values in zip(self.cases, self.values, strict=True):
            for index, method in enumerate(self.methods):
                means = map(estimates.mean, values[:, index].T)
                yield {**case, "method": method, **dict(zip(self.metrics, means, strict=True))}

    def write_csv(self, path: str | PathLike[str]) -> None:
        """Save the mean of every metric, with a row for each case and method."""
        write_rows(Path(path), list(self.rows()))


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    """An estimate takes two columns: NAME, and NAME_ci95 for half its interval."""
    flat = [dict(_cells(row)) for row in rows]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in flat for name in row)))
        writer.writeheader()
        writer.writerows(flat)


def _cells(row: Row) -> Iterator[tuple[str, object]]:
    for name, value in row.items():
        if isinstance(value, Estimate):
            yield name, f"{value.value:.6g}"
            yield f"{name}_ci95", f"{value.error:.3g}"
        elif isinstance(value, float):
            yield name, f"{value:.6g}"
        else:
            # A spreadsheet would run a name that starts like a formula.
            is_formula = isinstance(value, str) and value.startswith(tuple("=+-@\t\r"))
            yield name, f"'{value}" if is_formula else value


def _index(names: Sequence[str], name: str) -> int:
    if name not in names:
        raise ValueError(f"{name!r} was not measured: choose from {', '.join(names)}")
    return names.index(name)
