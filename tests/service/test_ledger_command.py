import csv
import io
import json

import pytest
from typer.testing import CliRunner

from hedgebid.cli import build_app


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path / "a market?%"))
    return lambda *arguments: CliRunner().invoke(build_app("ledger"), ["ledger", *arguments])


def test_balances_are_numbers_that_sum_to_zero(ledger):
    assert "first entry of alice" in ledger("deposit", "alice", "0.1").stderr
    assert ledger("deposit", "alice", "0.2").stderr == ""
    ledger("withdraw", "alice", "0.1")
    assert json.loads(ledger("--json").stdout) == {"balances": {"(outside)": -0.2, "alice": 0.2}}
    assert ledger("verify").exit_code == 0


def test_a_statement_is_safe_in_a_spreadsheet_and_a_terminal(ledger):
    ledger("deposit", "--note", '=HYPERLINK("x"),\x1b[2J', "--", "-a1", "2")
    ledger("withdraw", "--", "-a1", "0.5")
    rows = list(csv.DictReader(io.StringIO(ledger("statement", "--csv", "--", "-a1").stdout)))
    assert [(row["account"], row["amount"], row["balance"]) for row in rows] == [
        ("'-a1", "2.000000", "2.000000"),
        ("'-a1", "-0.500000", "1.500000"),
    ]
    assert rows[0]["note"].startswith("'=HYPERLINK")
    assert "\\x1b" in ledger("statement").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["deposit", "alice", "nan"], "above 0"),
        (["deposit", "alice", "1e-9"], "at least 0.000001"),
        (["deposit", "(outside)", "1"], "not valid"),
        (["--json"], "hedgebid up"),
        (["--json", "statement"], "after `statement`"),
    ],
)
def test_bad_input_is_named(ledger, arguments, cause):
    done = ledger(*arguments)
    assert (done.exit_code, cause in done.stderr) == (2, True)
