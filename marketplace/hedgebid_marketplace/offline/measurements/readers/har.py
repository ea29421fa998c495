"""HTTP archives, which browsers' developer tools save."""

from hedgebid_marketplace.offline.measurements.columns import Layout, chosen
from hedgebid_marketplace.offline.measurements.json_text import JsonFile, flat
from hedgebid_marketplace.offline.measurements.outcomes import http_status
from hedgebid_marketplace.offline.measurements.runs import Runs, collect
from hedgebid_marketplace.offline.measurements.source import Source
from hedgebid_marketplace.offline.measurements.units import UNITS


def read(source: Source, file: JsonFile) -> Runs | None:
    """The runs, or None for a file in another format. Raises MeasurementError."""
    log = file.wrapper.get("log")
    if not (isinstance(log, dict) and isinstance(log.get("entries"), list)):
        return None
    entries = [flat(entry) for entry in log["entries"] if isinstance(entry, dict)]
    if not entries:
        raise source.error("this HTTP archive has no requests.")
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    wanted = (source.column or "time", source.by or "request.url", "response.status")
    header = [names[chosen(source, names, name)] for name in wanted]
    layout = Layout(
        header=header, duration=0, unit=UNITS["ms"], provider=1, judges={2: http_status}
    )
    return collect(source, layout, enumerate(([*map(e.get, header)] for e in entries), 1))
