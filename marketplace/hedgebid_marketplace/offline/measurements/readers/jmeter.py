"""JMeter's CSV results (.jtl)."""

import re

from hedgebid_marketplace.offline.measurements import delimited
from hedgebid_marketplace.offline.measurements.columns import Layout, chosen, find, provider_column
from hedgebid_marketplace.offline.measurements.outcomes import success_flag
from hedgebid_marketplace.offline.measurements.runs import Runs, collect
from hedgebid_marketplace.offline.measurements.source import Source
from hedgebid_marketplace.offline.measurements.units import UNITS

_OWN_COLUMNS = ("responseCode", "threadName", "allThreads", "grpThreads")
_DEFAULT_COLUMNS = (
    "timeStamp elapsed label responseCode responseMessage threadName dataType success"
)
_ROW_WITHOUT_HEADER = re.compile(r"\d{13},\d+,.*,(true|false),")


def read(source: Source) -> Runs | None:
    """The runs, or None for a file in another format. Raises MeasurementError."""
    table = delimited.table_with(source, "timeStamp", "elapsed", "label", "success")
    if table is None:
        table = _without_header(source)
    # Those four names alone could be anyone's, with elapsed in any unit.
    if table is None or find(table.header, *_OWN_COLUMNS) is None:
        return None
    header = table.header
    layout = Layout(
        header=header,
        duration=chosen(source, header, source.column or "elapsed"),
        unit=UNITS["ms"],
        provider=provider_column(source, header, "label"),
        judges={chosen(source, header, "success"): success_flag},
    )
    return collect(source, layout, delimited.rows(source, table), separator=table.separator)


def _without_header(source: Source) -> delimited.Table | None:
    """Before version 3, JMeter wrote no header by default."""
    first = source.first_line()
    cells, header = delimited.split(first, ","), _DEFAULT_COLUMNS.split()
    if not _ROW_WITHOUT_HEADER.match(first) or cells[7:8] not in (["true"], ["false"]):
        return None
    return delimited.Table(
        header + [""] * (len(cells) - len(header)), ",", 0, has_header_line=False
    )
