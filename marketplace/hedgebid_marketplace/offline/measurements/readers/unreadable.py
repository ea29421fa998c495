"""Files that could pass for tables of runs, and are refused as what they are."""

import re
from collections.abc import Sequence

from hedgebid_marketplace.offline.measurements import delimited
from hedgebid_marketplace.offline.measurements.columns import (
    COUNT,
    DOUBTFUL_COUNT,
    WHOLE_RUN,
    find,
    known_columns,
    likelihood,
    listed,
    stem_and_unit,
)
from hedgebid_marketplace.offline.measurements.json_text import JsonFile, flat
from hedgebid_marketplace.offline.measurements.model import MeasurementError
from hedgebid_marketplace.offline.measurements.source import Source
from hedgebid_marketplace.offline.measurements.words import key, words

_OWN_TABLE = "a CSV file with a row for each request, such as name,duration_ms,status"
_EXPORTS = {
    "JMeter": "the .jtl file with a row for each request: jmeter -n -t PLAN -l results.jtl",
    "Locust": f"{_OWN_TABLE}, which a listener on its `request` event can write",
    "k6": "every request: k6 run --out csv=results.csv, or --out json=results.json",
    "hyperfine": "every run: hyperfine --export-json results.json",
    "llmperf": "the file that ends in _individual_responses.json",
    "vLLM": "every request: vllm bench serve --save-result --save-detailed",
    "ApacheBench": "every request, from ab -g results.tsv, with --column ttime --unit ms",
    "hey": "every request, from hey -o csv, with --unit s",
    "Vegeta": "every request, from vegeta encode --to json, with --unit ns",
    "Gatling": _OWN_TABLE,
    "Artillery": _OWN_TABLE,
    "Siege": _OWN_TABLE,
    "wrk": f"another tool's export, since wrk keeps no single requests: {_OWN_TABLE}",
}
# A tool is known by having all the names of one of its lines.
_NAMES = (
    ("JMeter", "label samples average"),
    ("JMeter", "samplecount meanrestime"),
    ("JMeter", "samplerlabel aggregatereportcount"),
    ("Siege", "trans resptime transrate"),
    ("Locust", "method name error occurrences"),
    ("Locust", "requestcount failurecount"),
    ("Locust", "usercount totalrequestcount"),
    ("Locust", "requests failures medianresponsetime"),
    ("Locust", "numrequests numfailures responsetimes"),
    ("k6", "metrics httpreqduration"),
    ("k6", "metrics rootgroup"),
    ("hyperfine", "command mean min max"),
    ("hyperfine", "command relative"),
    ("llmperf", "resultsendtoendlatencysmean"),
    ("vLLM", "completed meanttftms"),
    ("ApacheBench", "percentageserved"),
    ("Vegeta", "latencies statuscodes"),
    ("Gatling", "numberofrequests meanresponsetime"),
    ("Artillery", "aggregate intermediate"),
)
_PRINTED = {
    "JMeter": r"^summary [+=] +\d+ in ",
    "Locust": r"# reqs +# fails",
    "k6": r"^\W*(http_req|iteration)_duration\.*: +avg=",
    "hyperfine": r"^\s*Time \(mean ± σ\)",
    "vLLM": r"^=+ Serving Benchmark Result",
    "ApacheBench": r"^(This is ApacheBench|Time taken for tests:)",
    "hey": r"^\s*Slowest:\s+[\d.]+ secs",
    "Vegeta": r"^Latencies +\[",
    "Gatling": r"^> mean response time",
    "Artillery": r"^Summary report @",
    "Siege": r"^Transactions:\s+\d+ hits",
    "": r"^\s*Value +Percentile +TotalCount|^(count|mean) +[\d.e+]+( +[\d.e+]+)*\n(mean|std) ",
    "wrk": r"^\s*Thread Stats +Avg",
}
_OTHER_FORMATS = {
    "a web server's access log": r'.*[\]\d] "[A-Z]+ \S+ HTTP/\d[.\d]*" \d+ ',
    "a web server's log": r"#(Software|Fields|Version): ",
    "Gatling's simulation.log": r"(RUN|ASSERTION)\t.*\t\d{13}\t",
    "the output of ping": r"PING \S+ \(|Pinging \S+ ",
    "a program's log": r"\[[a-z]+\] +\d{4}[-/]\d\d[-/]\d\d ",
    "the output of time": r"real\s+\d+(m|\.)",
    "XML or HTML": r"<(\?xml|!doctype|[a-z]+[ >])",
}
_OTHER_JSON = {
    "a reply of Prometheus's query API": "data.resultType",
    "an OpenTelemetry export": "resourceSpans",
    "a Jaeger export": "traceID spans",
}
_STATISTIC = re.compile(
    r"avg|average|mean|median|med|min|minimum|max|maximum|std|stddev|stdev|sd"
    r"|[pq]\d\d+|\d+(th)?|pct\d*|percentile\d*"
)
_BESIDE_A_STATISTIC = frozenset(
    ("response", "resp", "res", "time", "latency", "duration", "elapsed", "line", "dev", "rt")
)
_COUNTS = frozenset((*COUNT, *DOUBTFUL_COUNT, "totalrequests", "reqs", "runs", "rounds", "rps"))


def refuse_text(source: Source) -> None:
    """Raises MeasurementError for a summary report, a log or markup."""
    if any("<testResults" in line for line in source.head[:5]):
        raise source.error(
            "these are JMeter results in XML, a format that hedgebid does not read. Save them as "
            "CSV (jmeter.save.saveservice.output_format=csv)."
        )
    if source.first_line().startswith("version https://git-lfs"):
        raise source.error("this is a Git LFS pointer, not the data. Run: git lfs pull")
    for what, pattern in _OTHER_FORMATS.items():
        if re.match(pattern, source.first_line()[:2000], re.IGNORECASE):
            raise source.unread_format(what)
    head = "".join(line[:500] for line in source.head)
    for tool, pattern in _PRINTED.items():
        if re.search(pattern, head, re.MULTILINE):
            raise _summary(source, tool)
    table = delimited.find_table(source, lambda cells: len(cells) > 1)
    if table is not None:
        _refuse_known(source, table.header)
        _refuse_statistics(source, table.header)
        below = source.head[table.lines_before_data :]
        rows = [delimited.split(line, table.separator) for line in below if line.strip()]
        _refuse_rows_of_statistics(source, table.header, [cells[0] for cells in rows if cells])
        if find(table.header, "le") is not None and find(table.header, *COUNT) is not None:
            raise source.unread_format("a cumulative histogram as a table")


def refuse_json(source: Source, file: JsonFile) -> None:
    """Raises MeasurementError for a summary report."""
    first = flat(file.sample[0][1])
    paths = [*flat(file.wrapper), *first]
    if {"value", "deadline", "providers"} <= set(paths):
        raise source.error("this is a market file, not measurements. Pass it to hedgebid solve.")
    for what, names in _OTHER_JSON.items():
        if set(paths).issuperset(names.split()):
            raise source.unread_format(what)
    _refuse_known(source, [part for path in paths for part in path.split(".")])
    statistics = {word for path in first for word in words(path)[-3:] if _is_telling(word)}
    # A lone record's `duration` is that of the whole test.
    if len(file.sample) == 1 and len(statistics) > 1:
        raise _summary(source, None)
    _refuse_statistics(source, list(first))


def _refuse_known(source: Source, names: Sequence[str]) -> None:
    keys = set(map(key, names))
    for tool, wanted in _NAMES:
        if keys.issuperset(wanted.split()):
            raise _summary(source, tool)


def _refuse_statistics(source: Source, names: Sequence[str]) -> None:
    statistics = [name for name in names if _is_statistic(name)]
    is_telling = any(
        _is_telling(word) or "%" in name for name in statistics for word in words(name)
    )
    # In any language, a report's rows have a Min and a Max beside a share of errors.
    is_telling |= {"min", "max"} <= set(map(key, names)) and any("%" in name for name in names)
    if not is_telling:
        return
    if whole := [name for name in names if likelihood(name) == WHOLE_RUN]:
        # Beside percentiles of latency, a duration is that of the whole test.
        of_runs = [
            n for n in statistics if "." not in n or likelihood(n.split(".")[0]) == WHOLE_RUN
        ]
        is_of_test = all({"duration", "elapsed"}.intersection(words(name)) for name in whole)
        percentiles = sum(any(map(_is_telling, words(name))) for name in of_runs)
        if is_of_test and percentiles > 1 and not source.column:
            raise _summary(source, None)
        return
    if _COUNTS.intersection(map(key, names)) or (len(statistics) > 1 and not source.column):
        raise _summary(source, None)
    source.note(f"a row with {listed(statistics)} sums up many runs, but counts here as one.")


def _refuse_rows_of_statistics(source: Source, header: Sequence[str], names: list[str]) -> None:
    """A report may have a row for each statistic, as pandas's `describe` does."""
    telling = {n for n in names if _is_statistic(n) and not n.strip().isdecimal()}
    is_listed = 2 * len(telling) > len(names) and any(_is_telling(key(n)) for n in telling)
    # p50 and p75 could be two of many numbered providers.
    is_numbered = all(re.fullmatch(r"p\d+", key(n)) for n in telling) and known_columns(header[:1])
    is_ladder = any(key(name) in ("percentile", "quantile") for name in header)
    if (is_listed and len(telling) > 1 and not is_numbered) or is_ladder:
        raise _summary(source, None)


def _is_statistic(name: str) -> bool:
    stem = stem_and_unit(name.rpartition(".")[2] if "%" not in name else name)[0]
    rest = [word for word in stem if word not in _BESIDE_A_STATISTIC]
    return bool(rest) and all(map(_STATISTIC.fullmatch, rest))


def _is_telling(word: str) -> bool:
    """Only a summary has these. A single run may well have a `max` or a number in a name."""
    return (
        re.fullmatch(r"avg|average|mean|median|stddev|p(50|75|9\d+)|percentile", word) is not None
    )


def _summary(source: Source, tool: str | None) -> MeasurementError:
    return source.error(
        f"this is a summary report{f' from {tool}' if tool else ''}: it has averages and "
        f"percentiles in place of single runs. Use {_EXPORTS.get(tool or '', _OWN_TABLE)}."
    )
