"""The stored format, and what `hedgebid replay` says of a bad file."""

import asyncio
import copy
import io
import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from hedgebid.cli import build_app
from hedgebid.testing import Entry
from hedgebid.tools.recording.files import BadRecording, Format, Gap, read
from tests.support.outside import ROOT
from tests.tools.markets import backup, findings_of, lines_of, text_of

# Written by the first release. Every later one must read it.
VERSION_1 = Path(__file__).with_name("version_1.jsonl")
HEADER, *LINES = VERSION_1.read_bytes().splitlines(keepends=True)


@pytest.fixture
def replay(monkeypatch):
    monkeypatch.setattr("hedgebid_broker.logs.log_to_stderr", lambda: None)
    app = build_app("replay")
    return lambda content, *flags: CliRunner().invoke(app, ["replay", "-", *flags], input=content)


def test_version_1_is_read(replay):
    done = replay(VERSION_1.read_bytes())
    assert (done.exit_code, done.stdout) == (
        0,
        "1 same, 0 late, 0 different, 0 partial, 0 skipped\n",
    )


def test_the_example_in_the_docs_is_read():
    example = re.search(r"```json\n(.*?)```", (ROOT / "docs/recording.md").read_text(), re.DOTALL)
    submit, unreadable, gap = (item for _, item in read(io.BytesIO(example[1].encode()), "docs"))
    assert (submit.message.payload.size, unreadable.kind, gap) == (4, "malformed", Gap(9.75))


def test_payloads_are_left_out_unless_asked_for():
    assert b"secret" not in text_of(asyncio.run(backup()))
    whole = asyncio.run(backup(payloads=True))
    assert lines_of(whole, "outcome")[0]["message"]["result"]["data"] == "secret result"


@pytest.mark.parametrize(
    "data",
    [b"secret", b'{"kind":"hello","extra":"secret"}', b'{"kind":"result","result":"secret"}'],
)
def test_nor_do_they_leak_through_an_odd_message(data):
    entry = Entry(0, "hedgebid/up/a/1/presence", data)
    assert not re.search("secret|base64", Format(False).line(entry) + entry.line(payloads=False))


def test_a_difference_is_shown_with_its_line_and_exits_1(replay):
    content = VERSION_1.read_bytes().replace(b'"amount":', b'"amount":1e2,"was":', 1)
    number = 1 + content[: content.index(b"1e2,")].count(b"\n")
    done = replay(content)
    assert done.exit_code == 1
    assert re.search(rf"\(line {number}\)\n +recorded: payment to a/\w+ \(amount 100", done.stdout)
    report = json.loads(replay(content, "--json").stdout)
    assert (report["different"], report["tasks"][0]["line"]) == (1, number)
    assert re.search(rf" {number} .* payment ", replay(content, "--task", "t1").stdout)


@pytest.mark.parametrize(
    ("content", "flags", "complaint"),
    [
        (b"", [], "does not begin as a recording"),
        (b"\x1f\x8b\x08\xff" * 5000, [], "does not begin as a recording"),
        (b"".join(LINES), [], "does not begin as a recording"),
        (HEADER.replace(b'"version":1', b'"version":2'), [], "version 2.*upgrade"),
        (HEADER, [], "no task to replay"),
        (HEADER + b"[1]\n", [], "line 2, cannot be read"),
        (HEADER + b'{"at":1}\n', [], "line 2.*no topic"),
        (HEADER + b'\n{"at":NaN,"gap":true}\n', [], "line 3.*at"),
        (HEADER + b'{"at":1,"topic":"t","message":{"kind":"\\u001b[2J"}}\n', [], r"\\x1b\[2J"),
        (HEADER + b'{"at":1,"topic":"t","message":' + b"[" * 9999 + b"\n", [], "line 2"),
        (VERSION_1.read_bytes(), ["--task", "t9"], "no task 't9'"),
        (VERSION_1.read_bytes(), ["--tolerance", "nan"], "--tolerance must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_explained(replay, content, flags, complaint):
    done = replay(content, *flags)
    assert done.exit_code == 2
    assert re.search(complaint, done.stderr), done.stderr


def test_a_last_line_that_was_cut_short_is_skipped(replay):
    done = replay(VERSION_1.read_bytes() + LINES[-1][:30])
    assert (done.exit_code, done.stdout[:6]) == (0, "1 same")


@settings(max_examples=60)
@given(st.data())
def test_any_edit_gives_a_verdict_or_names_the_line(data):
    lines = [json.loads(line) for line in (HEADER, *LINES)]
    pick = st.sampled_from(lines[1:])
    line, other = data.draw(pick), copy.deepcopy(data.draw(pick))
    part = data.draw(st.sampled_from([line, line["message"]]))
    odd = st.sampled_from([None, 0, -1, 1e6, 1e300, "", "x:y", [], {}, *other.values()])
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(odd)
    try:
        findings = findings_of(lines)
    except BadRecording as error:
        assert "cannot be read" in str(error)
    else:
        assert all(f"{finding}".isprintable() for finding in findings)
