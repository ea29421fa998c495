"""Real exports, against the answers that were worked out for them separately."""

import re

import pytest

from hedgebid_marketplace.offline.measurements import MeasurementError, read_measurements
from tests.support.outside import shared

TRACES = shared("traces")


def answers():
    sections = (TRACES / "SOURCES.md").read_text(encoding="utf-8").split("\n### ")[1:]
    for section in sections:
        title, *lines = section.partition("\n## ")[0].splitlines()
        rows = [line.strip("| ").split(" | ") for line in lines if line.startswith("| `")]
        yield pytest.param(re.findall("`(.*?)`", title), rows, id=title.split("`")[1])


@pytest.mark.parametrize(("files", "rows"), list(answers()))
def test_raw_file(files, rows):
    found = read_measurements([TRACES / "raw" / name for name in files])
    by_label = {series.label: series for series in found.providers.values()}
    assert set(by_label) == {row[0].strip("`") for row in rows}
    for label, samples, failed, timeouts, median, _ in rows:
        series = by_label[label.strip("`")]
        assert (series.samples, series.failures) == (int(samples), int(failed))
        if timeouts.isdigit():
            assert series.timeouts == int(timeouts)
        if failed == samples:
            assert series.median_ok is None
        else:
            assert series.median_ok == pytest.approx(float(median), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sandbox_start.csv", (10, 50_000, 1285, 77, 0)),
        ("llm_llama2_70b.csv", (8, 1195, 181, 0, 0)),
        ("sat11_hand.csv", (15, 4440, 0, 2695, 296)),
    ],
)
def test_tidy_trace(name, expected):
    found = read_measurements(TRACES / name)
    series = found.providers.values()
    totals = [sum(getattr(s, what) for s in series) for what in ("samples", "failures", "timeouts")]
    assert (len(series), *totals, len(found.instances)) == expected


def test_a_price_list_is_not_taken_for_measurements():
    with pytest.raises(MeasurementError, match="column of durations"):
        read_measurements(TRACES / "raw" / "sandbox_pricing.json")
