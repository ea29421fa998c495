"""Waiting, in another process, for the embedded broker to take up a change of accounts."""

import time

from hedgebid_broker.auth.accounts import Accounts
from hedgebid_broker.embedded.config import fingerprint
from hedgebid_broker.embedded.server import WORKSPACE, Server

_TIMEOUT = 10


def wait_until_applied(accounts: Accounts) -> bool:
    """False if no broker runs in the accounts' folder, or it did not reload in time."""
    server = Server(accounts.path.parent.resolve() / WORKSPACE)
    give_up = time.monotonic() + _TIMEOUT
    while server.find_process() and time.monotonic() < give_up:
        if server.applied() == fingerprint(accounts.active()):
            return True
        time.sleep(0.01)
    return False
