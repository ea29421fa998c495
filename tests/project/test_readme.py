"""The README's first screen, as it is written."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.outside import ROOT
from tests.support.processes import PATIENCE, Processes

README = (ROOT / "README.md").read_text()


def test_the_quick_start_works(tmp_path):
    *services, ask, ledger = re.findall(r"(?s)```sh\n(.*?)```", README)[1].splitlines()
    provider, consumer = re.findall(r"(?s)```python\n(.*?)```", README)
    assert (provider.count("\n") < 10, consumer.count("\n") <= 5) == (True, True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with Processes(tmp_path, PATH=path) as processes:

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
