"""The Grafana dashboard's queries, in a real Prometheus that scrapes a real market."""

import json
import math
import subprocess
from contextlib import suppress

import httpx
import pytest

from hedgebid import Refused
from hedgebid_broker.embedded.ports import free_port
from tests.support.outside import ROOT, program
from tests.support.processes import eventually
from tests.web.market import Held

DASHBOARD = json.loads((ROOT / "deploy" / "grafana-dashboard.json").read_text())
VARIABLES = {"$skill": "charted", "$__rate_interval": "5m", "$__range": "5m"}


@pytest.fixture
def query(live, tmp_path):
    """Gives the values of an expression."""
    address = f"127.0.0.1:{free_port('127.0.0.1')}"
    targets = [{"targets": [live.url.removeprefix("http://")]}]
    job = {"job_name": "hedgebid", "scrape_interval": "300ms", "static_configs": targets}
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    command = [program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command += [f"--web.listen-address={address}", "--log.level=error"]

    def values(expression):
        for name, value in VARIABLES.items():
            expression = expression.replace(name, value)
        with suppress(httpx.TransportError):
            answer = live.http.get(f"http://{address}/api/v1/query", params={"query": expression})
            assert answer.status_code in (200, 503), (expression, answer.text)
            if answer.is_success:
                return [float(one["value"][1]) for one in answer.json()["data"]["result"]]
        return []

    with subprocess.Popen(command, cwd=tmp_path) as process:
        try:
            yield values
        finally:
            process.kill()


def test_every_panel_has_a_number(live, query):
    live.provide("charter", "charted", (held := Held()).work)
    held.let_go.set()

    def trade():
        held.let_go.set()
        live.outsource("charted")
        held.let_go.clear()
        live.outsource("charted", deadline=0.4)  # so that a hire is cancelled
        with pytest.raises(Refused):
            live.outsource("charted", max_price=None)

    trade()
    eventually(lambda: query('hedgebid_tasks_total{skill="charted",status="completed"} > 0'))
    trade()
    for panel in DASHBOARD["panels"]:
        for target in panel["targets"]:
            eventually(lambda expr=target["expr"]: any(map(math.isfinite, query(expr))))
    places = next(panel for panel in DASHBOARD["panels"] if panel["title"] == "Places")
    assert query(places["targets"][1]["expr"]) == [20]
