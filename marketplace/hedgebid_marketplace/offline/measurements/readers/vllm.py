"""The results of `vllm bench serve --save-result --save-detailed`."""

from typing import Any

from hedgebid_marketplace.offline.measurements.columns import Layout, chosen
from hedgebid_marketplace.offline.measurements.json_text import JsonFile
from hedgebid_marketplace.offline.measurements.outcomes import error_text
from hedgebid_marketplace.offline.measurements.runs import Rows, Runs, collect
from hedgebid_marketplace.offline.measurements.source import Source
from hedgebid_marketplace.offline.measurements.units import UNITS

_LISTS = ("ttfts", "itls", "errors")


def read(source: Source, file: JsonFile) -> Runs | None:
    """The runs, or None for a file in another format. Raises MeasurementError."""
    if not {"ttfts", "itls"} <= set(file.keys):
        return None
    if source.column not in (None, "ttfts"):
        raise source.error(
            "in vLLM's results only 'ttfts' is a duration for each request. Leave out --column for "
            "the whole answer's time."
        )
    by = file.keys[chosen(source, file.keys, source.by)] if source.by else "model_id"
    layout = Layout(
        header=(source.column or "ttfts + itls", by, "errors"),
        duration=0,
        unit=UNITS["s"],
        provider=1,
        judges={2: error_text},
    )
    return collect(source, layout, _rows(source, file, by))


def _rows(source: Source, file: JsonFile, by: str) -> Rows:
    for position, result in file.records():
        label = result.get(by) or source.default_label
        lists: list[Any] = [result.get(name) for name in _LISTS]
        try:
            for first, gaps, error in zip(*lists, strict=True):
                yield position, (first + (0 if source.column else sum(gaps)), label, error)
        except (TypeError, ValueError, OverflowError):
            raise source.error(
                "'ttfts', 'itls' and 'errors' must each list every request. Save vLLM's results "
                "again.",
                position,
            ) from None
