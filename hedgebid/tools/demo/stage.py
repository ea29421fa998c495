"""The demo's market: `hedgebid up` and the providers, as processes around a temporary folder."""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from hedgebid.tools.demo.scenario import Scenario
from hedgebid_agents.handlers.reaper import Reaper
from hedgebid_broker.errors import HedgebidError

_MOST_WORKERS = 10
_STOP_SECONDS = 5


class DemoMarket:
    """The processes of the market and its providers. `page` is the console's address."""

    def __init__(self, folder: Path, reaper: Reaper) -> None:
        self.folder = folder
        self.page: str | None = None
        self._reaper = reaper
        self._logs: dict[subprocess.Popen[str], Path] = {}

    def start(self, scenario: Scenario) -> None:
        (self.folder / "market.toml").write_text(_pinned_durations(scenario), encoding="utf-8")
        market = self._spawn("hedgebid", "up")
        # They do their imports while the market compiles its planner.
        count = min(len(scenario.providers), _MOST_WORKERS)
        workers = [self._spawn("hedgebid.tools.demo.worker") for _ in range(count)]
        link = re.search(r"http://\S+", self._until_ready(market, "the market"))
        self.page = link and link[0]
        self._watch_children(market)
        for place, worker in enumerate(workers):
            providers = [
                {"name": offer.name, "cost": offer.cost, "work": offer.work}
                for offer in scenario.providers[place::count]
            ]
            with contextlib.suppress(BrokenPipeError):
                orders = json.dumps({"skill": scenario.skill, "providers": providers})
                print(orders, file=worker.stdin, flush=True)
        for worker in workers:
            self._until_ready(worker, "a provider")

    def stop(self) -> None:
        for process in self._logs:
            process.terminate()
        ends = time.monotonic() + _STOP_SECONDS
        for process in self._logs:
            try:
                process.communicate(timeout=max(0, ends - time.monotonic()))
            except subprocess.TimeoutExpired:
                self._watch_children(process)
                process.kill()
                process.wait()
            self._reaper.forget(process.pid)

    def _watch_children(self, process: subprocess.Popen[str]) -> None:
        """The broker has a process group of its own, and would outlive a killed market."""
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children():
                self._reaper.watch(child.pid)

    def _spawn(self, module: str, *arguments: str) -> subprocess.Popen[str]:
        log = self.folder / f"process-{len(self._logs)}.log"
        with log.open("wb") as errors:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                start_new_session=True,
            )
        self._logs[process] = log
        self._reaper.watch(process.pid)
        return process

    def _until_ready(self, process: subprocess.Popen[str], what: str) -> str:
        said = ""
        for line in process.stdout or ():
            said += line
            if re.search(r"\bready\b", line):
                return said
        log = self._logs[process].read_text(errors="replace").strip().splitlines()
        raise HedgebidError(f"{what} did not start: {log[-1] if log else 'it gave no reason'}")


@contextlib.contextmanager
def staged(scenario: Scenario) -> Iterator[DemoMarket]:
    """Inside it, this process's agents find the demo's market, whatever the user had set."""
    before = dict(os.environ)
    with tempfile.TemporaryDirectory(prefix="hedgebid-demo-") as folder, Reaper() as reaper:
        stage = DemoMarket(Path(folder), reaper)
        try:
            for name in [name for name in before if name.startswith("HEDGEBID_")]:
                del os.environ[name]
            os.environ["HEDGEBID_DIR"] = folder
            stage.start(scenario)
            yield stage
        finally:
            stage.stop()
            os.environ.pop("HEDGEBID_DIR", None)
            os.environ.update(before)


def _pinned_durations(scenario: Scenario) -> str:
    lines = []
    for offer in scenario.providers:
        lines.append(f"[skills.{scenario.skill}.providers.{offer.name}.duration]")
        lines += [f"{key} = {json.dumps(value)}" for key, value in offer.duration.items()]
    return "\n".join(lines) + "\n"
