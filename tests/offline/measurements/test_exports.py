"""Small files in the shapes that other programs write."""

import json

import pytest

OK_THEN_FAILED = {"a": [(0.1, "ok"), (0.2, "failed")]}
RUNS = [
    {"provider": "a", "latency_ms": 100, "ok": True},
    {"provider": "a", "latency_ms": 200, "ok": False},
]

TABLES = {
    "psql": " provider | latency_ms | ok\n---+---+---\n a | 100 | t\n a | 200 | f\n(2 rows)\n",
    "mysql": "+--+--+\n| name | ms | ok |\n+--+--+\n| a | 100 | 1 |\n| a | 200 | 0 |\n+--+--+\n"
    "2 rows in set (0.00 sec)\n",
    "spaces": "provider latency_ms status\na 100 ok\na 200 failed\n",
    "printed frame": "  name   ms status\n0    a  100     ok\n1    a  200 failed\n",
    "pandas split": json.dumps({"columns": list(RUNS[0]), "data": [[*r.values()] for r in RUNS]}),
    "pandas index": json.dumps(dict(enumerate(RUNS))),
    "runs beside a histogram": json.dumps({"histogram": [{"mark": 1}], "details": RUNS}),
    "nested status": '{"model": "a", "ms": 100, "response": {"status": 200}}\n'
    '{"model": "a", "ms": 200, "response": {"status": 500}}\n',
    "unit column": "name,took,took_units,ok\na,100,ms,1\na,0.2,s,0\n",
    "time axis": "name,Time (s),Ping (ms),n,ok\na,0,100,1,1\na,1,200,1,0\nb,2,1,1,1\nb,3,1,1,1\n",
    "dash for a unit": "name,ms,ok\n,-,\na,100,1\na,200,0\n",
    "period after a name": "name,ms,ok\na,100,1\na.,200,0\n",
    "status for each provider": "prompt,a_ms,a_status,b_ms\np,100,ok,1\nq,200,failed,1\n",
    "serial days": "Time,a,b\n45292.41666667,100 ms,1 s\n45292.41684028,failed,1 s\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_shapes_of_a_table(runs, name):
    second = (0 if name == "serial days" else 0.2, "failed")
    assert runs(TABLES[name])["a"] == [(0.1, "ok"), second]


@pytest.mark.parametrize(
    ("names", "good", "bad"),
    [
        ("status,conclusion", "completed,success", "completed,failure"),
        ("status,cache_status", "200,EXPIRED", "503,HIT"),
        ("expected_status,status", "404,200", "200,404"),
        ("State", "COMPLETED", "OUT_OF_MEMORY"),
        ("state", "success", "upstream_failed"),
        ("status", "OK", "Bad Gateway"),
        ("status", "2E+02", "0E+00"),
        ("Exitval", "0", "1"),
        ("finish_reason", "length", "error"),
        ("http_error", "", "Connection reset"),
        ("error", "There was no error", "No route to host"),
        ("error", "The operation completed successfully.", "❌"),
        ("ok", "✓", "✗"),
        ("how it went", "pass", "fail"),
    ],
)
def test_ways_to_tell_a_failure(runs, names, good, bad):
    assert runs(f"name,ms,{names}\na,100,{good}\na,200,{bad}\n") == OK_THEN_FAILED


def test_a_doubtful_outcome_is_said_aloud(read):
    notes = read("name,ms,reply\na,1,200\na,2,500\n").notes
    assert any("'500'. Pass --outcome 'reply'" in note for note in notes)
    notes = read("name,ms,error\na,1,keiner\n").notes
    assert any("'keiner' for errors" in note for note in notes)
    assert any("no run counts as ok" in note for note in notes)


def test_of_two_outcomes_the_one_that_goes_with_the_duration_is_taken(runs, refusal):
    text = "name,x_ms,x_status,y_status\na,100,ok,failed\na,200,failed,ok\n"
    assert runs(text) == OK_THEN_FAILED
    assert "Choose one with --outcome" in refusal(text.replace("x_ms", "ms"))


def test_rows_of_several_metrics_are_never_mixed(runs, refusal):
    text = "name,metric,value,unit\na,ttft,100,ms\na,e2e,2,s\n"
    assert "'ttft', 'e2e'. Choose the one" in refusal(text)
    assert runs(text, column="e2e") == {"a": [(2, "ok")]}


def test_lists_of_runs_under_the_providers_names(runs):
    found = runs('{"a": [{"ms": 100}], "b": [{"ms": 200}, {"ms": 300}]}')
    assert found == {"a": [(0.1, "ok")], "b": [(0.2, "ok"), (0.3, "ok")]}


def test_a_series_from_pandas_has_an_index_without_a_name(runs):
    assert runs(",latency_ms\n0,100\n1,timeout\n2,300\n")["runs"][::2] == [(0.1, "ok"), (0.3, "ok")]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2024-01-01 10:00:00.5 +0100 CET m=+0.1", "2024-01-01 09:00:02 +0000 UTC m=+1.6"),
        ("1/31/2024 11:59:59 PM", "2/1/2024 12:00:00.5 AM"),
        ("31 Jan 2024 23:59:59", "1 Feb 2024 00:00:00.5"),
    ],
)
def test_spellings_of_a_start_and_an_end(runs, start, end):
    assert runs(f"name,start,end\na,{start},{end}\n") == {"a": [(1.5, "ok")]}


def test_costs_as_people_write_them(read):
    found = read("name;ms;Cost ($)\na;1;$1,234.5\na;1;1.234,5\na;1;1 234,5 €\na;1;free\n")
    assert found.providers["a"].costs[:3].tolist() == [1234.5] * 3
    assert any("left out costs such as 'free'" in note for note in found.notes)


REFUSALS = {
    "sampler_label,aggregate_report_count,average\nhome,100,12\n": "summary report from JMeter",
    "Label;Durchschnitt;Min;Max;% Fehler\nhome;12;1;90;0,00%\n": "summary report",
    "test,duration_s,p50_ms,p99_ms,errors\na,60,120,400,3\n": "summary report",
    ",latency_ms\ncount,9\nmean,120\nstd,30\nmin,80\n50%,118\nmax,900\n": "summary report",
    "percentile,latency_ms\n50,120\n99,800\n": "summary report",
    "metric,latency_ms\np50,120\np99,800\n": "summary report",
    '{"duration": 10, "latency": {"mean": 1, "p99": 3}}\n' * 2: "summary report",
    "le,count\n0.1,950\n+Inf,1000\n": "cumulative histogram",
    "request_time,name\n14:32:05,a\n09:32:06,a\n": "time of day",
    "request_time,name\n1704103200,a\n1704103260,a\n": "none of",
    "name,start,end\na,1/2/2024 23:59:59,1/3/2024 00:00:01\n": "cannot be read for sure",
    "name,start,end\na,45322.41666667,45322.41668981\n": "serial days",
    '{"resourceSpans": [{"scopeSpans": []}]}': "OpenTelemetry export",
    '{"value": 4, "deadline": 1, "providers": []}': "market file",
    "version https://git-lfs.github.com/spec/v1\n": "git lfs pull",
    "{'name': 'a', 'ms': 1}\n" * 2: "double quotes",
}


@pytest.mark.parametrize(("text", "cause"), REFUSALS.items(), ids=range(len(REFUSALS)))
def test_what_is_refused_and_why(refusal, text, cause):
    message = refusal(text)
    assert cause in message
    assert "name it with --column" not in message


@pytest.mark.parametrize(
    "text",
    [
        "name,latency_ms,avg_latency_ms,p95_latency_ms\na,100,1,1\n",
        "provider,latency_ms\np50,100\np75,100\n",
        '{"duration_ms": 100, "error": null, "itl": {"mean": 1, "p99": 2}}\n' * 2,
    ],
)
def test_single_runs_with_statistics_beside_them_are_no_summary(runs, text):
    assert next(iter(runs(text).values()))[0] == (0.1, "ok")
