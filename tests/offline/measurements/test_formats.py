"""The files that tools write."""

import json

import numpy as np
import pytest

JMETER_HEADER = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,"
JMETER_ROWS = """1551783627191,351,home,200,"OK, fine",Group 1-1,text,true,
1551783627543,20,home,500,Oops,Group 1-1,text,false,"two
lines"
"""


@pytest.mark.parametrize("header", [JMETER_HEADER + "failureMessage\n", ""])
def test_jmeter(runs, header):
    assert runs(header + JMETER_ROWS) == {"home": [(0.351, "ok"), (0.02, "failed")]}


def test_jmeter_xml_says_how_to_get_csv(refusal):
    assert "output_format=csv" in refusal('<?xml version="1.0"?>\n<testResults version="1.2">')


def test_a_lookalike_of_jmeter_has_no_known_unit(refusal):
    assert "--unit" in refusal("timestamp,elapsed,label,success\n1,2,a,true\n")


def test_k6_csv(runs):
    text = """metric_name,timestamp,metric_value,expected_response,name,status
http_reqs,1,1.000000,true,login,200
http_req_duration,1,30.500000,true,login,404
http_req_duration,1,0.000000,false,login,0
http_req_duration,1,9.000000,,login,500
"""
    assert runs(text) == {"login": [(0.0305, "ok"), (0, "failed"), (0.009, "failed")]}


def test_k6_json(runs, refusal):
    def point(metric, value, expected):
        tags = {"name": "login", "scenario": "peak", "expected_response": expected}
        return {"type": "Point", "metric": metric, "data": {"value": value, "tags": tags}}

    lines = [
        {"type": "Metric", "metric": "http_req_duration", "data": {"type": "trend"}},
        point("http_req_duration", 30.5, "true"),
        point("http_req_waiting", 7, "true"),
        point("http_req_duration", 2, "false"),
    ]
    text = "\n".join(map(json.dumps, lines))
    assert runs(text) == {"login": [(0.0305, "ok"), (0.002, "failed")]}
    assert runs(text, by="scenario", column="http_req_waiting") == {"peak": [(0.007, "ok")]}
    assert "no values of 'grpc'" in refusal(text, column="grpc")


def test_hyperfine_keeps_commands_that_differ_only_in_case(runs):
    results = [
        {"command": "grep -i", "times": [1, 2, 3], "exit_codes": [0, 1, None]},
        {"command": "grep -I", "times": [4]},
    ]
    assert runs(json.dumps({"results": results})) == {
        "grep_-i": [(1, "ok"), (2, "failed"), (3, "failed")],
        "grep_-I": [(4, "ok")],
    }


def test_llmperf(runs):
    responses = [
        {"error_code": None, "ttft_s": 0.4, "end_to_end_latency_s": 4.9},
        {"error_code": 429, "ttft_s": 0, "end_to_end_latency_s": 0},
    ]
    assert runs(json.dumps(responses)) == {"runs": [(4.9, "ok"), (0, "failed")]}


ARFF = """% A comment
@RELATION runs
@ATTRIBUTE instance_id STRING
@ATTRIBUTE repetition NUMERIC
@ATTRIBUTE algorithm STRING
@ATTRIBUTE runtime NUMERIC
@ATTRIBUTE runstatus {ok, timeout, memout}
@DATA
'x, y',1,a,1.5,ok
'x, y',1,b,5000,timeout
% Another
'x, y',2,a,?,memout
"""


def test_aslib(runs, read):
    assert runs(ARFF) == {"a": [(1.5, "ok"), (0, "failed")], "b": [(5000, "timeout")]}
    assert read(ARFF).instances == ("x, y", "x, y#2")


def histogram(name, labels, counts):
    return "".join(f'{name}_bucket{{{labels}le="{bound}"}} {n}\n' for bound, n in counts.items())


METRICS = (
    "# TYPE work_seconds histogram\n"
    + histogram("work_seconds", 'to="a",code="200",', {1: 2, 3: 6, "+Inf": 8})
    + histogram("work_seconds", 'to="a",code="5xx",', {1: 2, 3: 2, "+Inf": 2})
    + histogram("work_seconds", 'to="idle",code="200",', {1: 0, 3: 0, "+Inf": 0})
    + histogram("size_bytes", "", {100: 1, "+Inf": 1})
)


def test_prometheus_series_are_providers(read):
    good, bad = read(METRICS).providers.values()
    assert (good.samples, good.failures, good.timeouts, good.median_ok) == (8, 0, 2, 2)
    assert sorted(good.seconds[good.ok]) == [0.25, 0.75, 1.25, 1.75, 2.25, 2.75]
    assert good.seconds[good.timed_out].tolist() == [3, 3]
    assert (bad.label, bad.failures, bad.median_ok) == ("to=a code=5xx", 2, None)


def test_prometheus_series_can_be_grouped_by_a_label(read):
    [(name, series)] = read(METRICS, by="to").providers.items()
    assert (name, series.samples, series.failures, series.median_ok) == ("a", 10, 2, 2)


def test_a_huge_histogram_keeps_its_counts_and_shape_in_little_memory(read):
    counts = {1: 9e11, 2: 1e12, "+Inf": 1e12}
    [series] = read(histogram("work_milliseconds", "", counts)).providers.values()
    assert series.samples == 10**12
    assert len(series.seconds) == 10_000
    assert np.mean(series.seconds[-200:] <= 0.001) == pytest.approx(0.9, abs=0.01)


def test_an_exemplar_is_ignored(read):
    text = 'a_seconds_bucket{le="2"} 4 # {trace="x"} 0.7\na_seconds_bucket{le="+Inf"} 4\n# EOF\n'
    assert read(text).providers["a_seconds"].median_ok == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (histogram("latency", "", {1: 1, "+Inf": 1}), "--unit"),
        (histogram("size_bytes", "", {1: 1, "+Inf": 1}), "--column"),
        (histogram("a_seconds", "", {1: 5, "+Inf": 4}), "never decrease"),
        (histogram("a_seconds", "", {1: 5}), "+Inf"),
        (histogram("a_seconds", "", {1: "many"}), "line 1"),
        ('# TYPE a_seconds summary\na_seconds{quantile="0.5"} 1\n', "no histogram"),
    ],
)
def test_prometheus_refusals(refusal, text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize("recorded", ["50000", "5000"], ids=["penalised", "as-run"])
def test_aslib_with_a_penalised_time(runs, recorded):
    text = ARFF.replace("runtime", "PAR10").replace("5000", recorded).replace("1.5", "900")
    assert runs(text) == {"a": [(900, "ok"), (0, "failed")], "b": [(5000, "timeout")]}


@pytest.mark.parametrize(
    ("label", "good", "bad"),
    [
        ("status_code", "STATUS_CODE_UNSET", "STATUS_CODE_ERROR"),
        ("otel_status_code", "OK", "ERROR"),
        ("grpc_code", "OK", "AlreadyExists"),
        ("rpc_grpc_status_code", "0", "14"),
        ("response_code", "200", "0"),
        ("status_class", "2xx", "5xx"),
        ("outcome", "SUCCESS", "SERVER_ERROR"),
        ("result", "hit", "upstream_error"),
        ("exception", "None", "IOException"),
        ("error_type", "", "timeout"),
        ("error", "false", "true"),
        ("success", "true", "false"),
        ("classification", "success", "failure"),
        ("finished_reason", "stop", "error"),
        ("envoy_response_code_class", "2", "5"),
        ("has_errors", "false", "true"),
        ("sc", "200", "503"),
        ("code", "ok", "unknown"),
    ],
)
def test_prometheus_failures_under_any_convention(read, label, good, bad):
    text = "".join(
        histogram("work_seconds", f'to="a",{label}="{value}",', {1: count, "+Inf": count})
        for value, count in [(good, 4), (bad, 6)]
    )
    series = read(text, by="to").providers["a"]
    assert (series.samples, series.failures) == (10, 6)


@pytest.mark.parametrize(("second", "samples"), [(100, 1000), (950, 950)])
def test_a_repeated_series_is_a_later_scrape_unless_it_has_fallen(read, second, samples):
    found = read("".join(histogram("a_seconds", "", {1: n, "+Inf": n}) for n in (900, second)))
    assert found.providers["a_seconds"].samples == samples
    assert any("repeated" in note for note in found.notes)
