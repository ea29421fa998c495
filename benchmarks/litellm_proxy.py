"""The OpenAI front beside LiteLLM's proxy, on the same local endpoints in one run.

    python -m venv /tmp/litellm && /tmp/litellm/bin/pip install 'litellm[proxy]'
    LITELLM=/tmp/litellm/bin/litellm python -m benchmarks.litellm_proxy [PART...]

The parts are first, chunks, tail and open. Each model has two endpoints at one price. hedgebid
runs with no settings and no terms, and its CPU is that of `up`, the broker and `provide` together.
"""

import asyncio
import contextlib
import json
import os
import random
import shutil
import socket
import statistics
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp
import psutil

from hedgebid_agents.handlers.openai.events import EventReader
from hedgebid_broker.auth.accounts import Accounts
from hedgebid_broker.embedded.ports import free_port
from hedgebid_broker.processes import allow_many_files, new_loop
from tests.models.upstream import Upstream
from tests.support.processes import Processes, eventually

MODELS = ("steady", "paced", "stalling")
PRICES = (0.15, 0.60)
PROMPT_TOKENS, OUTPUT_TOKENS = 200, 10
MEDIAN, SIGMA, STALL, STALLS = 0.2, 0.25, 4.0, 1 / 20
FETCHED = (
    "MODEL_COST_MAP",
    "ANTHROPIC_BETA_HEADERS",
    "AUTOROUTER_PRESETS",
    "BLOG_POSTS",
    "POLICY_TEMPLATES",
)


class Endpoints:
    """Each request says in its prompt how it is to be answered."""

    def __init__(self):
        self.used = Counter()
        self.holding = False  # While true, no paced stream ends.

    async def steady(self, to):
        await asyncio.sleep(0.02)
        to.begin("word")
        to.end()

    async def paced(self, to):
        count, pause = json.loads(_orders(to))
        to.begin()
        await asyncio.sleep(0.02)
        while (count := count - 1) >= 0 or self.holding:
            if to.writer.is_closing() or to.reader.at_eof():
                return
            to.write(to.delta(content=" word"))
            await asyncio.sleep(pause * random.uniform(0.5, 1.5))
        to.end()

    async def stalling(self, to):
        """Bills as vendors do: the prompt in any case, and the output if it was made."""
        chance = random.Random(f"{_orders(to)} {to.label}")
        wait = STALL if chance.random() < STALLS else MEDIAN * chance.lognormvariate(0, SIGMA)
        self.used.update(requests=1, spend=PROMPT_TOKENS * PRICES[0])
        await asyncio.sleep(wait)
        if not (to.writer.is_closing() or to.reader.at_eof()):
            self.used.update(spend=OUTPUT_TOKENS * PRICES[1])
            to.begin(*[" word"] * OUTPUT_TOKENS)
            to.end(usage={"prompt_tokens": PROMPT_TOKENS, "completion_tokens": OUTPUT_TOKENS})


def _orders(to):
    return to.body["messages"][0]["content"].strip()


@dataclass
class Way:
    """One way to reach the endpoints."""

    name: str
    url: str
    key: str
    processes: list
    client: aiohttp.ClientSession
    errors: Counter = field(default_factory=Counter)

    async def ask(self, model, orders="", on_first=lambda: None):
        """Seconds to the first token, and the number of tokens if the stream was whole."""
        body = {"model": model, "stream": True}
        body["messages"] = [{"role": "user", "content": orders.ljust(4 * PROMPT_TOKENS - 80)}]
        url = f"{self.url.format(model)}/chat/completions"
        began, first, count, events = time.perf_counter(), None, 0, EventReader(1 << 20)
        whole = False
        headers = {"authorization": f"Bearer {self.key}"}
        async with self.client.post(url, json=body, headers=headers) as response:
            if not response.ok:
                self.errors[f"{response.status} {(await response.text())[:160]}"] += 1
            async for packet in response.content.iter_any():
                for event in events.feed(packet):
                    count += b'word"' in event
                    whole = event == b"[DONE]"
                if count and first is None:
                    first = time.perf_counter() - began
                    on_first()
        return first or float("inf"), count * whole

    def cpu(self):
        return sum(sum(process.cpu_times()[:2]) for process in self.processes)

    def megabytes(self):
        return sum(process.memory_info().rss for process in self.processes) / 2**20


def start_hedgebid(processes, upstream, client):
    password = Accounts(processes.market).enrol("app", "consumer").password
    up = processes.up(env={"HEDGEBID_LOG_LEVEL": "warning"})
    file = processes.market / "endpoints.toml"
    file.write_text(
        "".join(
            f'[{model}-{label}]\nurl = "{upstream.url(model, label)}"\nmodel = "{model}"\n'
            f"input_price = {PRICES[0]}\noutput_price = {PRICES[1]}\n"
            for model in MODELS
            for label in "ab"
        )
    )
    provide = processes.hedgebid("provide", "--endpoints", file, "--log-level", "warning")
    url = up.wait_for(r"http://[^/]+")[0]
    return Way("hedgebid", f"{url}/v1", f"app:{password}", _family(up) + _family(provide), client)


def start_litellm(program, processes, upstream, client):
    def deployment(name, model, label):
        parameters = {"model": f"openai/{model}", "api_base": upstream.url(model, label)}
        if name == "stalling":
            parameters |= {"timeout": 5 * MEDIAN, "stream_timeout": 5 * MEDIAN}
        return {"model_name": name, "litellm_params": parameters | {"api_key": "none"}}

    config = {
        "model_list": [
            *(deployment(model, model, "a") for model in MODELS),
            *(deployment(f"{model}-backup", model, "b") for model in MODELS),
        ],
        "router_settings": {
            "fallbacks": [{model: [f"{model}-backup"]} for model in MODELS],
            "num_retries": 0,
            "disable_cooldowns": True,
        },
        "general_settings": {"master_key": (key := f"sk-{os.urandom(16).hex()}")},
    }
    (file := processes.market / "litellm.yaml").write_text(json.dumps(config))
    port = free_port("127.0.0.1", None)
    # It must fetch nothing, and its logs should cost it no more than ours.
    env = {f"LITELLM_LOCAL_{name}": "True" for name in FETCHED}
    env |= {"LITELLM_LOG": "ERROR", "PYTHONPATH": ""}
    flags = ("--config", file, "--host", "127.0.0.1", "--port", port, "--telemetry", "False")
    proxy = processes.start(program, *flags, env=env, ready=None)
    _wait_for_port(proxy, port)
    return Way("LiteLLM", f"http://127.0.0.1:{port}/v1", key, _family(proxy), client)


def _wait_for_port(process, port):
    def listens():
        assert process.popen.poll() is None, process.output
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    eventually(listens, 300)


def _family(process):
    return [psutil.Process(process.pid), *process.descendants()]


async def first_token(ways, _endpoints):
    print("\nOne request at a time, 200 each in turns. The endpoint takes 20 ms.")
    print(f"{'':10} {'first token ms':>15} {'added ms':>9} {'p95 added':>10} {'CPU ms':>7}")
    times = {way.name: [] for way in ways}
    for turn in range(230):
        if turn == 30:
            before = [way.cpu() for way in ways]
        prompt = "x" * random.Random(turn).randrange(700, 1500)  # Bids differ with the length.
        for way in ways:
            times[way.name].append(1000 * (await way.ask("steady", prompt))[0])
    base = statistics.median(times["direct"][30:])
    for way, cpu in zip(ways, before, strict=True):
        median, p95 = (_percentile(times[way.name][30:], share) for share in (0.5, 0.95))
        each = 1000 * (way.cpu() - cpu) / 200
        print(f"{way.name:10} {median:15.1f} {median - base:9.1f} {p95 - base:10.1f} {each:7.1f}")


async def cpu_per_chunk(ways, _endpoints):
    print("\n100 streams open, each with 100 chunks at 20 a second. CPU includes their start.")
    print(f"{'':10} {'CPU µs a chunk':>15} {'seconds':>9}")
    for way in ways[1:]:
        await way.ask("paced", "[1, 0]")
        cpu, began = way.cpu(), time.perf_counter()
        done = await asyncio.gather(*(way.ask("paced", "[100, 0.05]") for _ in range(100)))
        assert [count for _, count in done] == [100] * 100
        each = 1e6 * (way.cpu() - cpu) / 10_000
        print(f"{way.name:10} {each:15.0f} {time.perf_counter() - began:9.1f}")


async def tail(ways, endpoints):
    print(f"\nOne request in 20 stalls for {STALL:g} s. 600 requests on the same draws, 8 at once,")
    print(f"after 100 to learn from. The median is {MEDIAN:g} s, and LiteLLM waits five of them.")
    print(f"{'':10} {'median ms':>10} {'p99 ms':>7} {'requests':>9} {'spend':>6}")
    plain = None
    for way in ways:
        await _each_of(way, range(-100, 0) if way.name == "hedgebid" else range(0))
        endpoints.used.clear()
        times = await _each_of(way, range(600))
        plain = plain or endpoints.used.copy()
        median, p99 = (1000 * _percentile(times, share) for share in (0.5, 0.99))
        requests, spend = (endpoints.used[name] / plain[name] for name in ("requests", "spend"))
        print(f"{way.name:10} {median:10.0f} {p99:7.0f} {requests:9.3f} {spend:6.3f}")


async def _each_of(way, numbers):
    left = iter(numbers)

    async def work():
        return [(await way.ask("stalling", str(number)))[0] for number in left]

    # Few enough that no proxy is short of CPU. The direct way has none, and may hurry.
    workers = (work() for _ in range(8 if way.processes else 40))
    return [each for some in await asyncio.gather(*workers) for each in some]


async def many_open(ways, endpoints):
    print("\n1,000 streams of one account, started at once, each with a chunk a second.")
    way, begun, all_open = ways[1], Counter(), asyncio.Event()

    def on_first():
        begun["streams"] += 1
        if begun["streams"] == 1000:
            all_open.set()

    endpoints.holding = True
    idle, began = way.megabytes(), time.perf_counter()
    streams = asyncio.gather(*(way.ask("paced", "[1, 1]", on_first) for _ in range(1000)))
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(all_open.wait(), 70)
    opened, opening, sizes = begun["streams"], time.perf_counter() - began, []
    for _ in range(6):
        await asyncio.sleep(3)
        sizes.append(f"{way.megabytes():.0f}")
    endpoints.holding = False
    whole = sum(count > 0 for _, count in await streams)
    print(f"{way.name}: {opened} open together after {opening:.1f} s, {whole} complete")
    print(f"MiB: {idle:.0f} before, then every 3 s {', '.join(sizes)}")


def _percentile(values, share):
    return sorted(values)[int(share * len(values))]


PARTS = {"first": first_token, "chunks": cpu_per_chunk, "tail": tail, "open": many_open}


async def main(processes, parts):
    endpoints = Endpoints()
    connector, timeout = aiohttp.TCPConnector(limit=0), aiohttp.ClientTimeout(total=180)
    async with (
        Upstream(endpoints, record=False) as upstream,
        aiohttp.ClientSession(connector=connector, timeout=timeout) as client,
    ):
        ways = [Way("direct", upstream.url("{}", "a"), "none", [], client)]
        ways.append(start_hedgebid(processes, upstream, client))
        if program := shutil.which(os.environ.get("LITELLM", "litellm")):
            ways.append(start_litellm(program, processes, upstream, client))
        else:
            print("LiteLLM is left out: set LITELLM to its command, as this file's top says.")
        for part in parts:
            await PARTS[part](ways, endpoints)
            for way in ways:
                for error, count in way.errors.most_common(5):
                    print(f"{way.name} failed {count} times: {error}")
                way.errors.clear()


if __name__ == "__main__":
    if set(sys.argv[1:]) - PARTS.keys():
        sys.exit(__doc__)
    allow_many_files()
    with (
        tempfile.TemporaryDirectory() as folder,
        Processes(Path(folder)) as processes,
        asyncio.Runner(loop_factory=new_loop) as runner,
    ):
        runner.run(main(processes, sys.argv[1:] or PARTS))
