"""One reader a format. Each gives None for a file that is not in its format."""

from hedgebid_marketplace.offline.measurements.json_text import JsonFile, is_json
from hedgebid_marketplace.offline.measurements.readers import (
    aslib,
    har,
    hyperfine,
    jmeter,
    k6,
    llmperf,
    plain,
    prometheus,
    unreadable,
    vllm,
)
from hedgebid_marketplace.offline.measurements.runs import Runs
from hedgebid_marketplace.offline.measurements.source import Source


def read_runs(source: Source) -> Runs:
    """One file's runs, in whichever format it is. Raises MeasurementError."""
    if not source.first_line():
        raise source.error("the file is empty.")
    if is_json(source):
        file = JsonFile(source)
        if not file.sample:
            raise source.error("the file has no runs.")
        runs = (
            hyperfine.read(source, file)
            or k6.read_json(source, file)
            or llmperf.read(source, file)
            or vllm.read(source, file)
            or har.read(source, file)
        )
        if runs is None:
            unreadable.refuse_json(source, file)
            return plain.read_json(source, file)
    else:
        runs = aslib.read(source) or jmeter.read(source) or k6.read_csv(source)
        if runs is None:
            if histograms := prometheus.read(source):
                return histograms
            unreadable.refuse_text(source)
            return plain.read_csv(source)
    if source.outcome or source.count or source.cost or source.wide:
        source.note("--outcome, --count, --cost and --wide do not apply to this format.")
    return runs
