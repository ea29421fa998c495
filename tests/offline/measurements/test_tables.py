"""Plain CSV and JSON, as people and spreadsheets write them."""

import json

import pytest

TABLE = """provider,latency_ms,status
a,1250.5,ok
b,12000,timeout
a,0,failed
b,0,ok
"""
EXPECTED = {"a": [(1.2505, "ok"), (0, "failed")], "b": [(12, "timeout"), (0, "ok")]}
SEMICOLONS = TABLE.replace(",", ";")
HEADER, _, BODY = TABLE.partition("\n")

SAME_TABLE = {
    "plain": TABLE,
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "utf-16 with tabs": TABLE.replace(",", "\t").encode("utf-16"),
    "code page in another column": TABLE.replace("\n", ",Größe\n").encode("cp1252"),
    "windows line ends": TABLE.replace("\n", "\r\n"),
    "old mac line ends": TABLE.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "pipes": TABLE.replace(",", "|"),
    "decimal comma": SEMICOLONS.replace(".", ","),
    "quoted decimal comma": TABLE.replace("1250.5", '"1250,5"'),
    "thousands commas": TABLE.replace("1250.5", '"1,250.5"').replace("12000", '"12,000"'),
    "thousands points": SEMICOLONS.replace("1250.5", "1.250,5").replace("12000", "12.000"),
    "thousands spaces": SEMICOLONS.replace("1250.5", "1\u00a0250,5").replace("12000", "12 000"),
    "exponent": TABLE.replace("1250.5", "1.2505E+03"),
    "capitals": HEADER.upper() + "\n" + BODY.replace("ok", "OK").replace("timeout", "Timed out"),
    "header in words": "Provider,Response time (ms),Status\n" + BODY,
    "camel case": "providerName,durationMs,outcome\n" + BODY,
    "spaces": TABLE.replace(",", " , "),
    "blank rows": TABLE.replace("\n", "\n\n  \n,,\n"),
    "title": "Latency (ms)\n\nExported,2026-01-02\nDuration,5\n" + TABLE,
    "separator line": "sep=;\n" + SEMICOLONS,
    "two header rows": "Who,Timing,\n" + TABLE,
    "units row": "provider,latency,status\n,ms,\n" + BODY,
    "units in cells": TABLE.replace("_ms", "").replace(".5", ".5 ms").replace("12000", "12s"),
    "clock time": TABLE.replace("12000", "0:00:12"),
    "total": TABLE + "Total,13250.5,\n",
    "repeated header": TABLE.replace("a,0,", HEADER + "\na,0,"),
    "trailing separator": TABLE.replace("\n", ",\n"),
    "code fence": f"```csv\n{TABLE}```\n",
    "failure without a time": TABLE.replace("a,0,", "a,,"),
    "failure marked -1": TABLE.replace("a,0,", "a,-1,"),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_the_same_table_in_another_form(runs, form):
    assert runs(SAME_TABLE[form]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        ("", ["empty"]),
        (HEADER, ["no runs"]),
        ("provider,duration_s\nCafé,1\n".encode("cp1252"), ["'Caf?'", "UTF-8"]),
        ("provider,latency (µs)\na,1\n".encode("cp1252"), ["--unit"]),
        ('{"provider": "表x", "duration_s": 1}'.encode("cp932"), ["UTF-8"]),
        ("[]", ["no runs"]),
        ("provider,latency\na,12\n", ["'latency'", "--unit"]),
        ("provider,latency_min\na,12\n", ["'latency_min'", "--unit"]),
        ("Latency report\nprovider,size\na,12\n", ["'size'", "--column"]),
        ("provider,queue_ms,work_ms\na,1,2\n", ["'queue_ms'", "'work_ms'", "--column"]),
        ('provider,latency_ms\na,7\na,"1,250"\n', ["line 3", "'1,250'", "thousands"]),
        ("provider;latency_s\na;1,5\na;2.5\na;1.250\n", ["thousands"]),
        (TABLE.replace("1250.5", "1250,5"), ["line 2", "4 fields", "decimal comma"]),
        (TABLE.replace("1250.5", "about 3"), ["line 2", "'about 3'"]),
        (TABLE.replace("1250.5", "1_0"), ["line 2", "'1_0'"]),
        (TABLE.replace("1250.5", "inf"), ["line 2", "'inf'"]),
        (TABLE.replace("1250.5", "NaN"), ["line 2", "no duration"]),
        (TABLE.replace("1250.5", "-3"), ["line 2", "negative"]),
        (TABLE.replace("1250.5", "1767225600000"), ["line 2", "timestamps"]),
        (TABLE.replace("timeout", "hmm"), ["line 3", "'hmm'", "ok, failed or timeout"]),
        (TABLE.replace("timeout", "1"), ["line 3", "ok, failed or timeout"]),
        (TABLE.replace("b,12", ",12"), ["line 3", "'provider' is empty"]),
        (TABLE.replace("b,12", '"b,12'), ["line 3", "never closed"]),
        ('{"duration_s": 1}\n{"duration_s": 2}\n{"durat', ["line 3", "JSON"]),
        ('[{"duration_s": 1}, {"duration_s": true}]', ["record 2", "'True'"]),
        ("[1, 2]", ["record 1", "not an object"]),
        ("[" * 100_000, ["nested too deeply"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_refusal_names_its_cause(refusal, content, parts):
    message = refusal(content)
    assert all(part in message for part in ["runs.txt", *parts]), message


def test_unit_fills_a_gap_and_never_overrides_the_header(runs, read):
    assert runs("provider,latency\na,1500\n", unit="us") == {"a": [(0.0015, "ok")]}
    assert runs(TABLE, unit="s") == EXPECTED
    assert "--unit does not apply" in read(TABLE, unit="s").notes[0]


def test_an_unknown_unit_is_refused(refusal):
    assert "'weeks' is not a unit" in refusal(TABLE, unit="weeks")


def test_three_decimals_are_decimals_unless_the_column_says_otherwise(runs):
    assert runs("provider,duration_s\na,1.250\n") == {"a": [(1.25, "ok")]}
    assert runs("provider;duration_s\na;1,250\n") == {"a": [(1.25, "ok")]}
    assert runs("duration_s\n1,250\n0,5\n") == {"runs": [(1.25, "ok"), (0.5, "ok")]}


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("success", ["TRUE", "false"]),
        ("ok", ["1", "0"]),
        ("failed", ["0", "1"]),
        ("error", ["", "connection reset"]),
        ("status", ["204", "503"]),
        ("status_code", ["301", "0"]),
        ("exit_code", ["0", "137"]),
        ("result", ["pass", "fail"]),
    ],
)
def test_ways_to_record_a_failure(runs, column, cells):
    table = f"name,seconds,{column}\na,1,{cells[0]}\na,2,{cells[1]}\n"
    assert runs(table) == {"a": [(1, "ok"), (2, "failed")]}


def test_a_time_limit_or_an_answer_is_not_an_outcome(runs):
    assert runs("name,duration_s,timeout,result\na,0.5,1,cat\n") == {"a": [(0.5, "ok")]}


def test_a_timeout_outranks_the_failure_that_comes_with_it(runs):
    assert runs("name,duration_s,success,timed_out\na,9,no,yes\n") == {"a": [(9, "timeout")]}


def test_a_failed_zero_is_not_fast_and_an_ok_zero_counts(read):
    providers = read(TABLE).providers
    assert providers["a"].median_ok == pytest.approx(1.2505)
    assert providers["b"].median_ok == 0


def test_a_provider_may_be_called_total(runs):
    assert list(runs("name,duration_s\ntotal,1\nb,2\ntotal,3\n")) == ["total", "b"]
    assert runs("name,duration_s\ntotal,1\nb,2\ntotal,3\n")["total"] == [(1, "ok"), (3, "ok")]


def test_by_and_column_choose(runs):
    table = "provider,region,queue_ms,work_ms\na,eu,1,2\n"
    assert runs(table, by="Region", column="work_ms") == {"eu": [(0.002, "ok")]}


RECORDS = [
    {"provider": "a", "latency_ms": 1250.5},
    {"provider": "b", "latency_ms": "12000", "error": "timeout"},
    {"provider": "a", "latency_ms": None, "error": {"code": 500}},
    {"latency_ms": 0, "provider": "b", "error": None},
]


@pytest.mark.parametrize(
    "text",
    [
        "\n\n".join(map(json.dumps, RECORDS)),
        "// export\n" + ",\n".join(map(json.dumps, RECORDS)),
        json.dumps(RECORDS, indent=2),
        json.dumps({"version": 1, "runs": RECORDS}),
    ],
    ids=["lines", "comment and commas", "array", "wrapped"],
)
def test_json_records(runs, text):
    assert runs(text) == EXPECTED


def test_a_key_that_first_appears_with_a_late_failure_is_heard(read):
    lines = [RECORDS[0]] * 1500 + [RECORDS[0] | {"error": "boom"}]
    assert read("\n".join(map(json.dumps, lines))).providers["a"].failures == 1
