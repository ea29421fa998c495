"""The README's first screen, as it is written."""

import asyncio
import os
import re
import subprocess
import sys
from pathlib import Path

from hedgebid_broker.embedded.ports import free_port
from tests.models.upstream import ANSWER, Upstream
from tests.support.outside import ROOT
from tests.support.processes import PATIENCE, Processes

README = (ROOT / "README.md").read_text()
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def test_the_quick_start_works(tmp_path):
    *services, ask, ledger = re.findall(r"(?s)```sh\n(.*?)```", README)[1].splitlines()
    provider, consumer = re.findall(r"(?s)```python\n(.*?)```", README)[:2]
    assert (provider.count("\n") < 10, consumer.count("\n") <= 5) == (True, True)
    with Processes(tmp_path, PATH=PATH) as processes:

        def output(*command):
            options = {"env": processes.env, "cwd": ROOT, "text": True, "timeout": PATIENCE}
            return subprocess.check_output(command, **options)

        for service in services:
            processes.start("sh", "-c", f"exec {service}")
        output("bash", "-o", "pipefail", "-c", ask)
        balances = dict(line.split() for line in output("sh", "-c", ledger).splitlines()[1:])
        assert float(balances["cheap"]) >= 0.01
        assert float(balances["dear"]) >= 0.05

        processes.start(sys.executable, "-c", provider, on="stderr")
        assert output(sys.executable, "-c", consumer) == "4 counter-1 0.1\n"


async def test_the_lines_for_language_models_give_a_hedged_answer(tmp_path):
    def follow(lines):
        *services, account, export = lines.splitlines()
        client = re.findall(r"(?s)```python\n(.*?)```", README)[2]
        with Processes(tmp_path, PATH=PATH, NO_PROXY="*") as processes:
            for service in services:
                processes.start("sh", "-c", f"exec {service}")
            script = f'{account} >&2 && {export} && exec python -c "$0"'
            options = {"env": processes.env, "cwd": tmp_path, "text": True, "timeout": PATIENCE}
            return subprocess.check_output(["sh", "-c", script, client], **options)

    async with Upstream() as upstream:
        lines = re.findall(r"(?s)```sh\n(.*?)```", README)[2]
        lines = lines.replace("8080", str(free_port("127.0.0.1")))
        lines = lines.replace("http://127.0.0.1:8001/v1", upstream.url("silent", "cheap"))
        lines = lines.replace("http://127.0.0.1:8002/v1", upstream.url("good", "dear"))
        assert await asyncio.to_thread(follow, lines) == ANSWER
        assert len(upstream.seen("cheap")) == 1
