"""A real `hedgebid up`, with agents on a thread of their own, so that tests need no event loop."""

import asyncio
import json
import subprocess
import threading
from contextlib import ExitStack, suppress
from functools import partial
from typing import NamedTuple

import httpx
from anyio.from_thread import start_blocking_portal
from prometheus_client.parser import text_string_to_metric_families

from hedgebid import Consumer, JobFailed, NoMarket, Provider
from hedgebid_broker.auth.accounts import Accounts
from tests.support.outside import program
from tests.support.processes import PATIENCE, Processes, eventually

TERMS = {"value": 10, "deadline": 60, "max_price": 1}


class Answer(NamedTuple):
    status: int
    body: dict
    headers: dict


class Held:
    """A handler that works until it is let go."""

    def __init__(self):
        self.started, self.let_go, self.cancelled = (threading.Event() for _ in range(3))
        self.runs = 0

    async def work(self, payload):
        self.runs += 1
        self.started.set()
        try:
            while not self.let_go.is_set():
                await asyncio.sleep(0.01)
        except asyncio.CancelledError:
            self.cancelled.set()
            raise
        return payload


async def echo(payload):
    return payload


def failing(cause):
    async def fail(_payload):
        raise JobFailed(cause)

    return fail


class LiveMarket(ExitStack):
    def __init__(self, folder, **env):
        super().__init__()
        self.processes = self.enter_context(Processes(folder, HEDGEBID_WINDOW="20", **env))
        self.accounts = Accounts(self.processes.market)
        self.portal = self.enter_context(start_blocking_portal())
        self.http = self.enter_context(httpx.Client(trust_env=False, timeout=PATIENCE))
        self._consumers = {}

    def start(self):
        self.up = self.processes.up()
        self.broker = self.up.wait_for(r"mqtt://\S+")[0]
        printed = self.up.wait_for(r"(http://\S+)/\?token=(\S+)")
        self.link, self.url, self.token = printed.group(0, 1, 2)
        self.http.base_url = self.url
        return self

    def provide(self, name, skill, handler=echo, cost=0.1, duration=0.1):
        provider = Provider(name, concurrency=20, **self._login(name, "provider"))
        provider.skill(skill, cost=cost, duration=duration)(handler)
        return self._run(provider)

    def submit(self, skill, payload="work", consumer="shop", **terms):
        """A future of the outcome."""
        if consumer not in self._consumers:
            self._consumers[consumer] = Consumer(consumer, **self._login(consumer, "consumer"))
            self._run(self._consumers[consumer])
        outsource = partial(self._consumers[consumer].outsource, **TERMS | terms)
        return self.portal.start_task_soon(outsource, skill, payload)

    def outsource(self, *arguments, **terms):
        outcome = self.submit(*arguments, **terms).result(PATIENCE)
        self.portal.call(outcome.receipt)
        return outcome

    def account(self, name, role="consumer", skills=None):
        """NAME:PASSWORD, once the broker knows it."""
        password = self.accounts.add(name, roles=[role], skills=skills).password
        eventually(lambda: self.post("{}", f"{name}:{password}").status != 401)
        return f"{name}:{password}"

    def data(self, view, **query):
        bearer = {"Authorization": f"Bearer {self.token}"}
        answer = self.http.get(f"/page/data/{view}", params=query, headers=bearer)
        return answer.raise_for_status().json()

    def samples(self):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        wanted = f"hedgebid_{name}", labels
        return sum(one.value for one in self.samples() if (one.name, one.labels) == wanted)

    def post(self, *arguments, **options):
        return answer_of(start_curl(self.url, *arguments, **options))

    def _login(self, name, role):
        return {"url": self.broker, "password": self.accounts.enrol(name, role).password}

    def _run(self, agent):
        """Returns a function that stops the agent early."""

        def logged_in():
            # The broker takes a moment to learn of a new account.
            with suppress(NoMarket):
                return stack.enter_context(self.portal.wrap_async_context_manager(agent))

        stack = self.enter_context(ExitStack())
        eventually(logged_in)
        return stack.close


def task(skill, payload="work", **terms):
    return {"skill": skill, "payload": payload} | TERMS | terms


def start_curl(url, body, login, *headers, ca=None):
    command = [program("curl"), "-q", "--silent", "--noproxy", "*", "--max-time", str(PATIENCE)]
    command += ["--write-out", "%{stderr}%{http_code} %{header_json}", "--data-binary", "@-"]
    command += ["--cacert", ca] if ca else []
    command += ["--user", login] if login else []
    command += [part for header in headers for part in ("--header", header)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    curl = subprocess.Popen([*command, f"{url}/tasks"], **pipes)
    with curl.stdin:
        curl.stdin.write((body if isinstance(body, str) else json.dumps(body)).encode())
    curl.stdin = None
    return curl


def answer_of(curl):
    body, report = curl.communicate()
    status, _, headers = report.partition(b" ")
    return Answer(int(status), json.loads(body or "null"), json.loads(headers))


def hang_up(curl):
    curl.kill()
    curl.communicate()
