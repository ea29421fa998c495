"""Who may read the page's data, and where the server may listen."""

import socket

import pytest

from hedgebid import HedgebidError
from hedgebid_marketplace.web.endpoint import HttpAddress, find_token

VIEWS = "market", "tasks", "task", "providers", "curves", "skills", "ledger"


@pytest.fixture
def bearer(live):
    return {"Authorization": f"Bearer {live.token}"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path))
    for name in "HEDGEBID_HTTP_TOKEN", "HEDGEBID_HTTP_TOKEN_FILE":
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.mark.parametrize("view", VIEWS)
def test_every_view_needs_the_token_in_its_header(live, bearer, view):
    path = f"/page/data/{view}"
    assert live.http.get(path, headers=bearer).status_code == 200
    for offered in b"", b"Bearer", b"Bearer \xff", f"Bearer {live.token[:-1]}", live.token:
        answer = live.http.get(f"{path}?token={live.token}", headers={"Authorization": offered})
        assert (answer.status_code, answer.json()["code"]) == (401, "unauthorized")


def test_the_printed_link_opens_a_page_that_holds_no_data(live):
    opened, bare = live.http.get(live.link), live.http.get("/")
    assert (opened.status_code, bare.status_code) == (200, 401)
    assert opened.text == bare.text
    assert "default-src 'none'" in opened.headers["content-security-policy"]
    assert opened.headers["referrer-policy"] == "no-referrer"
    assert live.token not in "".join(live.up.stderr)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8080"}, 200),
        ({"Host": "[::1]:8080"}, 200),
        ({"Host": "rebound.invalid"}, 421),
        ({"Host": "127.0.0.1.invalid:80"}, 421),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "https://proxy.invalid", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, 403),
    ],
)
def test_other_sites_are_refused_even_with_the_token(live, bearer, headers, status):
    for path in "/page/data/tasks", "/metrics":
        answer = live.http.get(path, headers=bearer | headers)
        assert answer.status_code == status
        assert "access-control-allow-origin" not in answer.headers


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/page/data/tasks?text=%00", 400),
        ("/page/data/tasks?text=" + "x" * 201, 400),
        ("/page/data/ledger?before=1e3", 400),
        ("/page/data/ledger?before=" + "9" * 19, 400),
        ("/page/data/accounts", 404),
        ("/page/..%2Fpage.py", 404),
        ("/tasks", 405),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_gets_a_code_and_advice(live, bearer, path, status):
    answer = live.http.get(path, headers=bearer)
    assert answer.status_code == status
    assert answer.json().keys() == {"code", "detail"}


def test_the_folders_token_is_private_and_lasts(folder):
    token = find_token()
    assert token == find_token()
    assert token.secret in token.link("http://localhost")
    assert token.secret not in repr(token)
    assert (folder / "http" / "token").stat().st_mode & 0o077 == 0


def test_a_token_of_the_operators_is_checked_and_never_printed(folder, monkeypatch):
    monkeypatch.setenv("HEDGEBID_HTTP_TOKEN_FILE", str(folder / "token"))
    with pytest.raises(HedgebidError, match="readable file"):
        find_token()
    (folder / "token").write_text("0123456789abcdef\r\n")
    assert find_token().secret == "0123456789abcdef"
    assert find_token().link("http://localhost") == "http://localhost/"
    monkeypatch.setenv("HEDGEBID_HTTP_TOKEN", "short")
    with pytest.raises(HedgebidError, match="openssl rand"):
        find_token()


def test_plain_http_beyond_loopback_must_be_asked_for():
    with pytest.raises(HedgebidError, match="--allow-plaintext"):
        HttpAddress(host="0.0.0.0")
    assert HttpAddress(host="0.0.0.0", allow_plaintext=True).url(80) == "http://127.0.0.1:80"


def test_a_taken_port_is_left_or_reported(folder):
    with HttpAddress().listen("up") as first:
        port = first.getsockname()[1]
    with socket.create_server(("127.0.0.1", port)), HttpAddress().listen("up") as second:
        assert second.getsockname()[1] != port
        with pytest.raises(HedgebidError, match="--http-port"):
            HttpAddress(port=port).listen("up")
