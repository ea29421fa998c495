"""The release and the working tree as real processes, on one market folder."""

import json
import re
from signal import SIGKILL

import httpx

from tests.compat.release import installed
from tests.support.processes import HEDGEBID, Processes, eventually

TERMS = ("--value", 10, "--deadline", 120, "--max-price", 1)
ROUTES = [
    *("/page/main.js", "/page/data/tasks", "/metrics", "/healthz", "/readyz"),
    "/openapi.json",
]


def test_a_market_is_upgraded_under_the_releases_running_agents(tmp_path):
    old = installed()
    started, finish = tmp_path / "started", tmp_path / "finish"
    work = 'echo >> "$0"; until [ -e "$1" ]; do sleep 0.05; done; echo done'
    with Processes(tmp_path) as processes:
        market = processes.up(env=old)
        processes.provide("old", "slow", 0.1, "sh", "-c", work, started, finish, env=old)
        processes.provide("new", "shout", 0.1, "tr", "a-z", "A-Z")
        assert processes.ask("shout", b"on the old market").stdout == b"ON THE OLD MARKET"
        secret = tmp_path / "shop.secret"
        account = ("accounts", "add", "shop", "--role", "consumer", "--password-file", secret)
        assert processes.run(*account, env=old).returncode == 0
        ask = (*HEDGEBID, "ask", "slow", *TERMS)
        waiting = processes.start(*ask, env=old, ready=None)
        eventually(started.exists, 120)
        market.kill()
        assert market.wait() == -SIGKILL

        token = (processes.market / "http/token").read_text().strip()
        market = processes.up()
        finish.touch()
        assert (waiting.wait(), waiting.stdout) == (0, ["done\n"]), waiting.output
        assert started.read_text() == "\n"
        address = re.search(r"http://127\.0\.0\.1:\d+", market.output)[0]
        login = ("shop", secret.read_text().strip())
        task = {"skill": "slow", "payload": "", "value": 10, "deadline": 60, "max_price": 1}
        with httpx.Client(base_url=address, trust_env=False, timeout=90) as client:
            assert client.post("/tasks", json=task, auth=login).json()["result"] == "done\n"
            operator = {"Authorization": f"Bearer {token}"}
            for route in [f"/?token={token}", *ROUTES]:
                assert client.get(route, headers=operator).status_code == 200, route
        balances = json.loads(processes.run("ledger", "--json").stdout)["balances"]
        assert balances == {"consumer": -2, "new": 1, "old": 2, "shop": -1}
