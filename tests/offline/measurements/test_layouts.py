"""Which column is taken for what, and files that must not be taken at all."""

import gzip
import json
import math
import random
from datetime import timedelta

import pytest

from hedgebid_marketplace.offline.measurements import MeasurementError, read_measurements

ONE_AND_A_HALF = {"a": [(1.5, "ok")]}


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("0 days 00:00:01.250000", 1.25),
        ("1 days 00:00:01", 86401),
        ('"2 days, 0:00:01"', 172801),
        ("1.00:00:01.5", 86401.5),
        ("1-00:00:01", 86401),
        ("1m30.5s", 90.5),
        ("2h0m0s", 7200),
        ("1.5µs", 1.5e-6),
        ("1.234s", 1.234),
        ("1 min 30 s", 90),
        ("PT1M0.5S", 60.5),
        ("P0DT0H0M1.25S", 1.25),
        ("1:30.5", 90.5),
        ("14:32:05", 52325),
    ],
)
def test_spellings_of_a_duration(runs, cell, seconds):
    assert runs(f"provider,duration\na,{cell}\n") == {"a": [(seconds, "ok")]}


def test_any_span_that_python_prints_is_read_back(runs):
    rng = random.Random(0)
    spans = [timedelta(microseconds=int(10 ** rng.uniform(0, 12))) for _ in range(200)]
    found = runs("name;elapsed\n" + "".join(f"a;{span}\n" for span in spans))["a"]
    assert [seconds for seconds, _ in found] == pytest.approx([s.total_seconds() for s in spans])


@pytest.mark.parametrize(
    ("names", "cells", "options"),
    [
        ("startTime,endTime", "2024-01-01T10:00:00Z,2024-01-01T11:00:01.5+01:00", {}),
        ("STARTED_AT,FINISHED_AT", "2024-01-01 23:59:59 UTC,2024-01-02 00:00:00.5 UTC", {}),
        ("start,end", "23:59:59,0:00:00.5", {}),
        ("start,end", "01/02/2024 11:59:59 AM,01/02/2024 12:00:00.5 PM", {}),
        ("start,end", "1700000000000,1700000001500", {}),
        ("start_time_unix_nano,end_time_unix_nano", "1700000000000000000,1700000001500000000", {}),
        ("start_ms,end_ms", "500,2000", {}),
        ("request_time,response_time", "2024-01-01 10:00:00,2024-01-01 10:00:01.5", {}),
        ("t0,t1", "1,2.5", {"column": "t0..t1", "unit": "s"}),
        ("start,end,duration_s", "10:00:00,10:00:09,1.5", {}),
        ("first_token_latency_ms,e2e_ms", "200,1500", {}),
        ("time,wait_ms,bytes_sent,bytes_received", "14:32:05,1500,3,4", {}),
        ("Time,Ping", "14:32:05,1500", {"column": "ping", "unit": "ms"}),
        ("time", "0:00:01.5", {}),
        ("duration,unit", "1.5,s", {"unit": "ms"}),
        ("value,Units", "1500,milliseconds", {}),
        ("latency_s,unit", "1.5,tokens", {}),
        ("latency_s,response", '1.5,"' + "x" * 200_000 + '\n"', {}),
        ("latency_s,max_tokens,mean_itl_ms,p50", "1.5,9,9,9", {}),
        ("latency_s,note", "1.5,padded\0", {}),
        ("latency_s,status", "1.5,paid", {"outcome": "none"}),
    ],
    ids=lambda value: str(value)[:40],
)
def test_where_the_duration_is(runs, names, cells, options):
    assert runs(f"provider,{names}\na,{cells}\n", **options) == ONE_AND_A_HALF


@pytest.mark.parametrize(
    "text",
    [
        "| provider | duration_s |\n|:--|---:|\n| a | 1.5 |\n",
        '{"provider": ["a"], "duration_s": [1.5]}',
        '{"provider": {"0": "a"}, "duration_s": {"0": 1.5}}',
        '{"data": {"runs": [{"provider": "a", "timing": {"wait_ms": 1500}}]}}',
    ],
)
def test_other_shapes_of_a_table(runs, text):
    assert runs(text) == ONE_AND_A_HALF


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Time,alpha,beta\n2024-01-01 10:00,120 ms,1.2 s\n2024-01-01 10:01,,error\n", {}),
        ("run,alpha_latency_ms,beta_latency_s\n1,120,1.2\n2,,timeout\n", {}),
        ("alpha (ms);beta (ms)\n120;1200\n;failed\n", {}),
        ("alpha,beta\nms,s\n120,1.2\n,failed\n", {}),
        ("Report\nalpha,beta\n120,1200\n,failed\n", {"unit": "ms"}),
    ],
)
def test_one_column_for_each_provider(runs, text, options):
    assert runs(text, **options) == {"alpha": [(0.12, "ok")], "beta": [(1.2, "ok"), (0, "failed")]}


def test_parts_of_a_run_are_providers_only_on_request(runs, refusal):
    text = "connect_ms,transfer_ms\n1,2\n"
    assert "--wide" in refusal(text)
    assert list(runs(text, wide=True)) == ["connect", "transfer"]
    assert runs("time,threads,items\n1.5,2,3\n", unit="s") == {"runs": [(1.5, "ok")]}


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("status", ["200", "0"]),
        ("status", ["200", "000"]),
        ("status", ["STATUS_CODE_UNSET", "STATUS_CODE_ERROR"]),
        ("upstream_status", ["2xx", "5xx"]),
        ("error", ["No error", "No route to host"]),
        ("error", ["<nil>", "EOF"]),
        ("error", ["success", "no success"]),
        ("error_code", ["200", "429"]),
        ("errors", ["0.0%", "100%"]),
    ],
)
def test_ways_to_say_that_nothing_went_wrong(runs, column, cells):
    table = f"name,seconds,{column}\na,1,{cells[0]}\na,2,{cells[1]}\n"
    assert runs(table) == {"a": [(1, "ok"), (2, "failed")]}


def test_an_outcome_column_can_be_named(runs):
    table = "name,seconds,resolved\na,1,1\na,2,0\n"
    assert runs(table, outcome="resolved") == {"a": [(1, "ok"), (2, "failed")]}


def test_a_run_without_a_duration_is_what_the_user_says(runs, refusal):
    table = "name,latency_ms\na,20\na,\n"
    assert "--missing failed" in refusal(table)
    assert runs(table, missing="failed") == {"a": [(0.02, "ok"), (0, "failed")]}
    assert runs(table, missing="skip") == {"a": [(0.02, "ok")]}


@pytest.mark.parametrize("scale", [1, 10**8])
def test_counts_are_used_exactly_in_little_memory(read, scale):
    rows = [(500, 4, "ok"), (100, 4, "ok"), (900, 1, "failed"), (50, 0, "ok")]
    text = "".join(f"a,{ms},{n * scale},{status}\n" for ms, n, status in rows)
    series = read("name,latency_ms,count,status\n" + text).providers["a"]
    assert (series.samples, series.failures) == (9 * scale, scale)
    assert series.median_ok == pytest.approx(0.3)
    assert series.failed.mean() == pytest.approx(1 / 9, abs=0.001)
    assert len(series.seconds) <= 10_000


def test_a_doubtful_count_is_ignored_aloud(read):
    table = "name,latency_ms,n\na,1,50\n"
    assert read(table).providers["a"].samples == 1
    assert "--count 'n'" in " ".join(read(table).notes)
    assert read(table, count="n").providers["a"].samples == 50


def test_costs_are_read_where_there_are_any(read):
    costs = read("name,seconds,cost\na,1,$0.25\na,2,\n").providers["a"].costs
    assert costs[0] == 0.25 and math.isnan(costs[1])
    assert read("name,seconds\na,1\n").providers["a"].costs is None


def test_the_notes_name_the_column_the_unit_and_the_outcome(read):
    notes = " ".join(read("model,ttft_ms,total_ms,status\na,1,2,ok\n").notes)
    for part in ("durations from 'total_ms', in ms", "outcomes from 'status'", "out 'ttft_ms'"):
        assert part in notes


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        ("Time,Host,Ping\n14:32:05,a,23\n", ["time of day", "'Ping'", "--column"]),
        ("request_time,ping\n14:32:05,3\n14:32:06,2\n", ["time of day"]),
        ("time,ping\n0,5\n10,3\n20,9\n30,4\n", ["'ping'", "--column"]),
        ("name,db_latency_ms,api_ms\na,1,2\n", ["'db_latency_ms'", "'api_ms'", "--column"]),
        ("name,ttft_ms,start,end\na,1,10:00:00,10:00:01\n", ["'start..end'", "--column"]),
        ("name,duration\na,1:30\n", ["hours and minutes", "--unit"]),
        ("name,start,end\na,01/02/2024 23:00,02/02/2024 1:00\n", ["line 2", "2024-01-31T"]),
        ("name,start,end\na,10:00:05,10:00:00\n", ["line 2", "negative"]),
        ("name,latency_ms,unit\na,1,s\n", ["another unit"]),
        ("name,latency_ms,count\na,1,2.5\n", ["line 2", "--count none"]),
        ("alpha,beta\n1,2\n", ["one column for each provider", "--unit"]),
        ('name,latency_ms,text\na,1,"open\na,2,x', ["line 2", "never closed"]),
        ("a,120,ok\nb,130,ok\n", ["no header"]),
        ('[2024-01-01T10:00:00Z] "GET /a HTTP/1.1" 200 - 0 89 5\n', ["access log", "not read"]),
        ("[2024-01-01 10:00:00] INFO job 7 took 12 ms, latency=12ms\n", ["not read"]),
        ("level=info msg=done latency=12ms\nlevel=info msg=done latency=9ms\n", ["not read"]),
        ("<html><body>latency</body></html>", ["HTML", "not read"]),
        (gzip.compress(b"duration_s\n1\n"), ["gzip", "zcat"]),
        (b"PK\x03\x04\x14\x00\x00", ["spreadsheet", "CSV"]),
    ],
    ids=lambda value: str(value)[:30] if not isinstance(value, bytes) else "bytes",
)
def test_a_refusal_names_the_true_cause(refusal, content, parts):
    message = refusal(content)
    assert all(part in message for part in parts), message


@pytest.mark.parametrize("options", [{}, {"column": "Median", "unit": "ms"}])
@pytest.mark.parametrize(
    ("content", "export"),
    [
        ("Label,# Samples,Average,Median,90% Line,Error %\nhome,9,1,1,2,0%\n", ".jtl"),
        ('{"home": {"sampleCount": 9, "meanResTime": 1.5}}', ".jtl"),
        ("summary =    100 in 00:00:05 =   20.0/s Avg:    45 Min: 1 Max: 90\n", ".jtl"),
        ("Type,Name,Request Count,Failure Count,Median Response Time\nGET,/,9,0,5\n", "`request`"),
        ('{"metrics": {"http_req_duration": {"avg": 1, "med": 1}}}', "--out csv"),
        ("     http_req_duration......: avg=1ms min=1ms med=1ms\n", "--out csv"),
        ("command,mean,stddev,median,user,system,min,max\nls,1,0,1,0,0,1,1\n", "--export-json"),
        ('{"duration": 9.5, "completed": 3, "mean_ttft_ms": 110}', "--save-detailed"),
        ("Percentage served,Time in ms\n0,1.5\n1,1.6\n", "ab -g"),
        ("Running 10s test\n  Thread Stats   Avg      Stdev     Max\n", "row for each request"),
        ("endpoint;requests;avg_latency_ms;p95_ms\n/a;900;12;40\n", "row for each request"),
        ('{"duration": 10, "latency": {"average": 3, "p99": 9}}', "row for each request"),
    ],
    ids=lambda value: value[:20],
)
def test_a_summary_report_is_refused_with_the_export_to_use(refusal, content, export, options):
    message = refusal(content, **options)
    assert "summary report" in message and export in message


def test_a_files_name_cannot_steer_a_terminal(write):
    assert "\x1b" not in "".join(read_measurements(write("duration_s\n1\n", "\x1b[2J")).notes)
    for path in (write("", "\x1b[1J"), "\x1b[2Jabsent"):
        with pytest.raises(MeasurementError, match=r"\\x1b"):
            read_measurements(path)


def test_an_http_archive(runs):
    entries = [
        {"time": ms, "request": {"url": "a"}, "response": {"status": status}}
        for ms, status in [(120, 200), (9, 0)]
    ]
    text = json.dumps({"log": {"pages": [{"id": 1}], "entries": entries}})
    assert runs(text) == {"a": [(0.12, "ok"), (0.009, "failed")]}


def test_vllm_adds_up_each_requests_gaps(runs):
    lists = {"ttfts": [0.1, 0], "itls": [[0.5, 0.4], []], "errors": ["", "boom"]}
    text = json.dumps({"model_id": "m", "duration": 9.5, "completed": 1, **lists})
    assert runs(text) == {"m": [(1, "ok"), (0, "failed")]}
