"""`hedgebid accounts`, against running brokers."""

import asyncio
import json
import os
import stat
import sys

import pytest
from typer.testing import CliRunner

from hedgebid.cli import build_app
from hedgebid_broker.auth.accounts import Accounts
from hedgebid_broker.errors import NoMarket
from tests.support.brokers import Mosquitto
from tests.support.clients import Client, agent_of
from tests.support.processes import Processes


def accounts(*arguments, code=0, env=None):
    result = CliRunner().invoke(build_app("accounts"), ["accounts", *map(str, arguments)], env=env)
    assert result.exit_code == code, result.output
    return result


def listed():
    return json.loads(accounts("list", "--json").stdout)["accounts"]


async def test_add_rotate_and_revoke_take_effect_on_the_running_broker(embedded):
    first = accounts("add", "ann", "--role", "provider", "--skill", "ocr").stdout.strip()
    async with Client("bob", "provider") as bob:
        async with Client("ann", "provider", password=first) as ann:
            second = accounts("rotate", "ann").stdout.strip()
            await ann.until(lambda: ann.disconnects)
        with pytest.raises(NoMarket, match="refused the password"):
            await Client("ann", "provider", password=first).__aenter__()
        async with Client("ann", "provider", password=second) as ann:
            assert accounts("revoke", "ann").stderr == "revoked ann\n"
            await ann.until(lambda: ann.disconnects)
        with pytest.raises(NoMarket, match="refused the password"):
            await Client("ann", "provider", password=second).__aenter__()
        with pytest.raises(NoMarket, match="ann is revoked"):
            await Client("ann", "provider").__aenter__()
        await bob.round_trip()
    assert bob.disconnects == 0
    assert listed() == [
        {"name": "ann", "roles": ["provider"], "skills": ["ocr"], "status": "revoked"},
        {"name": "bob", "roles": ["provider"], "skills": None, "status": "self-enrolled"},
    ]


async def test_an_agent_picks_up_a_rotated_password_from_its_file(embedded, tmp_path, monkeypatch):
    secret = tmp_path / "ann.secret"
    assert accounts("add", "ann", "--role", "provider", "--password-file", secret).stdout == ""
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    monkeypatch.setenv("HEDGEBID_PASSWORD_FILE", str(secret))
    async with Client("ann", "provider") as ann:
        accounts("rotate", "ann", "--password-file", secret)
        await ann.until(lambda: ann.connects == 2)
        await ann.round_trip()


async def test_a_local_agent_cannot_widen_what_the_operator_chose(embedded):
    accounts("add", "ann", "--role", "consumer")
    with pytest.raises(NoMarket, match="lacks the role provider"):
        await Client("ann", "provider").__aenter__()


async def test_a_local_agent_cannot_share_the_auctioneers_name(embedded):
    async with Client("auctioneer", "auctioneer"):
        with pytest.raises(NoMarket, match="use another name"):
            await Client("auctioneer", "provider").__aenter__()
    assert "auctioneer stops" in accounts("revoke", "auctioneer").stderr


async def test_revoking_the_last_account_does_not_open_the_broker(embedded, monkeypatch, tmp_path):
    accounts("add", "ann", "--role", "consumer")
    accounts("revoke", "ann")
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path / "another-machine"))
    with pytest.raises(NoMarket, match="requires credentials"):
        await Client("ann", "consumer", url=embedded.url).__aenter__()


async def test_an_exported_revocation_cuts_that_session_alone(broker, kind, tmp_path):
    operator = {"HEDGEBID_DIR": str(broker.folder)}
    home = broker.folder if kind is Mosquitto else broker.folder / "node-0"
    async with agent_of(broker, "ann") as ann, agent_of(broker, "bob") as bob:
        assert "accounts export" in accounts("revoke", "ann", env=operator).stderr
        accounts("export", kind.__name__.lower(), home, env=operator)
        broker._export = lambda: None  # the broker is to read what the command wrote
        await asyncio.to_thread(broker.reload)
        await ann.until(lambda: ann.disconnects)
        await bob.round_trip()
    assert (ann.connects, bob.disconnects) == (1, 0)


@pytest.mark.parametrize("broker_name", ["nats", "mosquitto"])
def test_exports_and_listings_hold_no_password(broker_name, tmp_path):
    password = accounts("add", "ann", "--role", "provider", "--role", "consumer").stdout.strip()
    accounts("export", broker_name, tmp_path / "out")
    texts = [path.read_text() for path in (tmp_path / "out").iterdir()]
    texts += [accounts("list").stdout, accounts("list", "--json").stdout]
    assert all("ann" in text and password not in text for text in texts)
    assert not any(path.stat().st_mode & 0o007 for path in (tmp_path / "out").iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["add", "ann", "--role", "consumer"], "ann exists"),
        (["add", "a/#", "--role", "consumer"], "is not valid"),
        (["add", "x\ntopic #", "--role", "consumer"], "is not valid"),
        (["add", "bob", "--role", "provider", "--skill", "+"], "is not valid"),
        (["add", "bob", "--role", "auctioneer", "--skill", "ocr"], "only providers and consumers"),
        (["add", "bob", "--role", "auctioneer", "--role", "observer"], "use two accounts"),
        (["add", "bob", "--role", "consumer", "--password-file", "notes"], "name a new file"),
        (["rotate", "bob"], "no account 'bob'"),
        (["revoke", "\x1b[2J"], r"no account '\x1b[2J'"),
        (["rotate", "ann", "--password-file", "no-such-folder/secret"], "no account was changed"),
        (["rotate", "ann", "--password-file", "."], "not a plain file"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(
    arguments, cause, folder, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("worth keeping")
    accounts("add", "ann", "--role", "provider")
    before = (folder / "accounts.json").read_bytes()
    assert cause in accounts(*arguments, code=2).stderr
    assert (folder / "accounts.json").read_bytes() == before


def test_an_export_from_the_wrong_folder_locks_nobody_out(tmp_path):
    assert "set HEDGEBID_DIR" in accounts("export", "nats", tmp_path / "out", code=2).stderr
    assert not (tmp_path / "out").exists()


def test_accounts_from_a_newer_release_are_left_untouched(folder):
    folder.mkdir()
    (folder / "accounts.json").write_text('{"version": 2, "accounts": []}')
    assert "newer hedgebid" in accounts("add", "ann", "--role", "provider", code=2).stderr
    assert (folder / "accounts.json").read_text() == '{"version": 2, "accounts": []}'


def test_processes_that_enrol_together_lose_no_account_and_agree_on_passwords(folder, tmp_path):
    code = (
        "import sys; from hedgebid_broker.auth.accounts import Accounts; "
        "from hedgebid_broker.folder import market_folder; book = Accounts(market_folder()); "
        "[(book.enrol(f'{sys.argv[1]}-{n}', 'provider'), "
        "print(book.enrol(f'shared-{n}', 'consumer').password)) for n in range(20)]"
    )
    with Processes(tmp_path) as processes:
        racers = [processes.start(sys.executable, "-c", code, name, ready=None) for name in "abc"]
        assert [racer.wait() for racer in racers] == [0, 0, 0]
    assert racers[0].stdout == racers[1].stdout == racers[2].stdout
    assert len(Accounts(folder).read()) == 80


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_a_change_under_sudo_leaves_the_files_with_the_markets_owner(folder):
    folder.mkdir()
    os.chown(folder, 12345, 12345)
    accounts("add", "ann", "--role", "provider")
    assert {path.stat().st_uid for path in folder.iterdir()} == {12345}
