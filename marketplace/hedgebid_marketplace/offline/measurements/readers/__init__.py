"""One reader a format. Each gives None for a file that is not in its format."""

from hedgebid_marketplace.offline.measurements.json_text import JsonFile, is_json
from hedgebid_marketplace.offline.measurements.readers import (
    aslib,
    hyperfine,
    jmeter,
    k6,
    llmperf,
    plain,
    prometheus,
)
from hedgebid_marketplace.offline.measurements.runs import Runs
from hedgebid_marketplace.offline.measurements.source import Source


def read_runs(source: Source) -> Runs:
    if not source.first_line():
        raise source.error("the file is empty.")
    if is_json(source):
        file = JsonFile(source)
        if not file.sample:
            raise source.error("the file has no runs.")
        return (
            hyperfine.read(source, file)
            or k6.read_json(source, file)
            or llmperf.read(source, file)
            or plain.read_json(source, file)
        )
    return (
        aslib.read(source)
        or prometheus.read(source)
        or jmeter.read(source)
        or k6.read_csv(source)
        or plain.read_csv(source)
    )
