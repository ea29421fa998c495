"""The examples in docs/testing.md, run as a user's own suite."""

import re
import subprocess
import sys

from tests.support.outside import ROOT

PAGE = (ROOT / "docs/testing.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def run(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


def test_every_example_passes(tmp_path):
    (tmp_path / "test_examples.py").write_text("\n\n".join(EXAMPLES))
    done = run(tmp_path, "-m", "pytest", "-q", "--asyncio-mode=auto")
    assert f"{PAGE.count('async def test_')} passed" in done.stdout, done.stdout + done.stderr
    script = run(tmp_path, "test_examples.py")
    assert re.search(r"600\.000 +auctioneer -> consumer +outcome", script.stdout), script.stderr


def test_the_first_example_stands_alone_and_fails_as_shown(tmp_path):
    broken = EXAMPLES[0].replace('"PAGE"', '"?"').replace("def test_", "def test_broken_")
    (tmp_path / "test_examples.py").write_text(EXAMPLES[0] + broken)
    done = run(tmp_path, "-m", "pytest", "-q", "--asyncio-mode=strict")
    assert "1 failed, 1 passed" in done.stdout, done.stdout + done.stderr
    assert "hedgebid transcript, seed 0" in done.stdout
    shown = re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1]
    for line in shown.splitlines():
        assert re.search(".*".join(map(re.escape, line.split("…"))), done.stdout), line
