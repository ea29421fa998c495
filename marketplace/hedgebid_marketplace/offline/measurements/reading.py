"""Reading files of measurements, whose format is told from their content."""

import io
import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TextIO

from hedgebid_marketplace.offline.measurements.merging import merge
from hedgebid_marketplace.offline.measurements.model import MeasurementError, Measurements
from hedgebid_marketplace.offline.measurements.names import file_labels
from hedgebid_marketplace.offline.measurements.readers import read_runs
from hedgebid_marketplace.offline.measurements.source import Source, quoted
from hedgebid_marketplace.offline.measurements.units import ASK_FOR_UNIT, parse_unit
from hedgebid_marketplace.text_files import TextFileError, open_text, printable

AnyPath = str | PathLike[str]


def read_measurements(
    paths: AnyPath | Iterable[AnyPath],
    *,
    unit: str | None = None,
    by: str | None = None,
    column: str | None = None,
    outcome: str | None = None,
    count: str | None = None,
    cost: str | None = None,
    missing: str | None = None,
    wide: bool = False,
) -> Measurements:
    """Every provider's runs in these files.

    Args:
        paths: Files in any mix of formats. `-` is standard input.
        unit: For durations whose unit the file does not give.
        by: The column, tag or label that names the provider.
        column: The column or metric of durations, or two columns as `START..END`.
        outcome: The column that says how a run ended, or `none`.
        count: The column that says how many runs a row stands for, or `none`.
        cost: The column that says what a run cost, or `none`.
        missing: What a run with no duration is: `failed`, or `skip` to leave it out.
        wide: Whether each column of durations is a provider.

    Raises:
        MeasurementError: A file cannot be read, or could be read in two ways.
    """
    if missing not in (None, "failed", "skip"):
        raise MeasurementError(f"--missing takes failed or skip, not {quoted(missing)}.")
    if wide and (by or column):
        raise MeasurementError("--wide takes every column as a provider: drop --by and --column.")
    given = [Path(paths)] if isinstance(paths, str | PathLike) else list(map(Path, paths))
    files = list(dict.fromkeys(given))
    if not files:
        raise MeasurementError("name at least one file of measurements.")
    seconds_per_unit = None if unit is None else parse_unit(unit)
    if unit is not None and seconds_per_unit is None:
        raise MeasurementError(f"{quoted(unit)} is not a unit of time. {ASK_FOR_UNIT}")
    twice = [printable(str(path)) for path in files if given.count(path) > 1]
    notes = [f"{path} is named twice, and read once." for path in twice]
    all_runs = []
    for path, label in zip(files, file_labels(files), strict=True):
        try:
            with open_text(path) as text:
                _tolerate_stray_bytes(text)
                source = Source(
                    path=path,
                    rest=iter(text),
                    unit=seconds_per_unit,
                    by=by,
                    column=column,
                    outcome=outcome,
                    count=count,
                    cost=cost,
                    missing=missing,
                    wide=wide,
                    default_label=label,
                    notes=notes,
                )
                runs = read_runs(source)
        except TextFileError as error:
            raise MeasurementError(str(error)) from None
        _check_labels(source, runs.labels)
        all_runs.append(runs)
    return merge(all_runs, notes)


def _tolerate_stray_bytes(text: TextIO) -> None:
    """A code page matters only if it is used in a provider's name, and not, say, in a message."""
    if isinstance(text, io.TextIOWrapper):
        text.reconfigure(errors="surrogateescape")


def _check_labels(source: Source, labels: list[str]) -> None:
    if not labels:
        raise source.error("the file has a header and no runs.")
    for label in labels:
        if label != source.default_label and re.search(r"[\ud800-\udfff]", label):
            shown = quoted(label.encode(errors="replace").decode())
            raise source.error(
                f"the name {shown} is in an unknown encoding. Save the file as UTF-8."
            )
