"""docs/tutorial.md, followed word for word once hedgebid is installed."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from signal import SIGINT

from tests.support.outside import ROOT
from tests.support.processes import PATIENCE, Processes

_, STEPS = (ROOT / "docs/tutorial.md").read_text().split("\n## ", 1)


def without_figures(text):
    """Times and prices differ between runs, and with them the widths of columns."""
    return " ".join(re.sub(r"[\d.]+ m?s\b|\d\.\d{3,}|[\d.]+%", "#", text).split())


def test_the_tutorial_works(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    running, checked = [], 0
    with Processes(tmp_path, PATH=path) as processes:
        for words, language, block in re.findall(r"(?s)(.*?)```(\w+)\n(.*?)```", STEPS):
            if language == "python":
                (tmp_path / re.search(r"Save .* as `(.*?)`", words)[1]).write_text(block)
            elif language == "sh":
                for line in block.splitlines():
                    script = f"cd {shlex.quote(str(tmp_path))} && exec {line} 2>&1"
                    running.append(processes.start("sh", "-c", script))
            else:
                command, _, shown = block.removeprefix("$ ").partition("\n")
                options = {"env": processes.env, "cwd": tmp_path, "text": True, "timeout": PATIENCE}
                printed = subprocess.check_output(command, shell=True, **options)
                pattern = ".*".join(map(re.escape, without_figures(shown).split("…")))
                assert re.fullmatch(pattern, without_figures(printed)), printed
                checked += 1
        assert checked == STEPS.count("\n$ ")
        assert [process.stop(SIGINT) for process in reversed(running)] == [0, 0, 0, 0]
