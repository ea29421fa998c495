"""Which broker and account an agent ends up with."""

import subprocess
import sys
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgebid_broker.auth.local import LocalBroker
from hedgebid_broker.auth.logins import find_login
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.transport.connect import redirect, transport_for
from hedgebid_broker.transport.urls import parse_url


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("mqtt://Broker", "mqtt://broker:1883"),
        (" MQTTS://ann:p@ss/w:rd@a, b:1/\n", "mqtts://a:8883,b:1"),
        ("mqtt://[::1]:5,my_host.example.", "mqtt://[::1]:5,my_host.example.:1883"),
    ],
)
def test_urls_are_shown_without_credentials(text, shown):
    assert str(parse_url(text)) == shown


@pytest.mark.parametrize(
    "text",
    [
        "ann:hunter2@host",
        "http://ann:hunter2@host",
        "mqtt://ann:hunter2",
        "mqtt://ann:hunter2@",
        "mqtt://ann:hunter2@host:0",
        "mqtt://ann:hunter2@host:70000",
        "mqtt://ann:hunter2@a,,b",
        "mqtt://ann:hunter2@a..b",
        "mqtt://host?password=hunter2",
    ],
)
def test_a_broken_url_is_refused_without_being_quoted(text):
    with pytest.raises(NoMarket, match="Write it as") as refusal:
        parse_url(text)
    assert "hunter2" not in str(refusal.value)


@given(st.text(st.characters(codec="utf-8"), min_size=1))
def test_any_password_survives_a_url(password):
    assert parse_url(f"mqtt://ann:{quote(password, safe='')}@host").password == password


def test_the_argument_beats_the_url_which_beats_the_variable_and_the_file(monkeypatch, tmp_path):
    def password(url="mqtt://ann@host", **given):
        return find_login(None, "consumer", url=url, **given).login().password

    assert password() is None
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbffrom file\r\n")
    monkeypatch.setenv("HEDGEBID_PASSWORD_FILE", str(tmp_path / "secret"))
    assert password() == "from file"
    monkeypatch.setenv("HEDGEBID_PASSWORD", "variable")
    assert password() == "variable"
    assert password("mqtt://ann:url@host") == "url"
    assert password("mqtt://ann:url@host", password="argument") == "argument"


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "No such file"), (b"\n", "is empty"), (b"\xff", "not UTF-8")]
)
def test_a_bad_password_file_is_named(content, cause, monkeypatch, tmp_path):
    if content is not None:
        (tmp_path / "secret").write_bytes(content)
    monkeypatch.setenv("HEDGEBID_PASSWORD_FILE", str(tmp_path / "secret"))
    with pytest.raises(NoMarket, match=f"HEDGEBID_PASSWORD_FILE.*{cause}"):
        transport_for("ann", "provider", url="mqtt://host")


def test_the_account_defaults_to_the_url_then_the_variable_then_the_role(monkeypatch):
    assert transport_for(None, "consumer", url="mqtt://host").name == "consumer"
    monkeypatch.setenv("HEDGEBID_USER", "bob")
    assert transport_for(None, "consumer", url="mqtt://host").name == "bob"
    assert transport_for(None, "consumer", url="mqtt://ann@host").name == "ann"


def test_a_name_that_is_not_the_account_is_refused_before_it_is_silently_denied():
    with pytest.raises(NoMarket, match="named bob, but its credentials"):
        transport_for("bob", "provider", url="mqtt://ann:secret@host")


def test_with_no_market_it_says_how_to_get_one_and_creates_nothing(folder):
    with pytest.raises(NoMarket, match="hedgebid up"):
        transport_for("ann", "provider")
    assert not folder.exists()


@pytest.mark.parametrize(
    ("url", "local"),
    [
        ("mqtt://127.0.0.1:20001", True),
        ("mqtt://localhost:20001", True),
        ("mqtt://127.0.0.1:20002", False),
        ("mqtt://elsewhere:20001", False),
        ("mqtt://127.0.0.1:20001,elsewhere:20001", False),
    ],
)
def test_the_folders_passwords_go_only_to_its_own_broker(folder, url, local):
    folder.mkdir()
    LocalBroker(host="127.0.0.1", port=20001).write(folder)
    login = find_login("ann", "provider", url=url).login()
    assert (login.password is not None) == local
    assert str(login.password) not in repr(login).replace("None", "")


def test_redirects_nest_and_end():
    with redirect(lambda *asked: ("outer", *asked)):
        with redirect(lambda *asked: ("inner", *asked)):
            assert transport_for("ann", "provider") == ("inner", "ann", "provider")
        assert transport_for(None, "consumer") == ("outer", None, "consumer")
    with pytest.raises(NoMarket):
        transport_for(None, "consumer")


def test_connecting_imports_nothing_heavy():
    code = (
        "import sys; from hedgebid_broker.transport.connect import transport_for; "
        "transport_for('ann', 'provider', url='mqtt://host'); "
        "print(*{'numpy', 'psutil', 'filelock', 'bcrypt', 'sqlalchemy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
