"""The pytest plugin, in a suite outside this project."""

import socket

from tests.testing.test_docs import run

MISTAKES = """
import pytest

def test_plain(market): ...

async def test_unmarked(market): ...

@pytest.mark.asyncio(loop_scope="module")
async def test_shared_loop(market): ...

@pytest.mark.asyncio
@pytest.mark.hedgebid(settings={"window": -1})
async def test_bad_setting(market): ...

@pytest.mark.asyncio
async def test_no_broker(market): ...
"""


def test_a_suite_that_does_not_use_it_imports_only_the_plugin(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\n"
        "def test_other():\n"
        "    ours = [name for name in sys.modules if name.startswith(('hedgebid', 'numpy'))]\n"
        "    assert ours == ['hedgebid', 'hedgebid.testing', 'hedgebid.testing.plugin']\n"
    )
    done = run(tmp_path, "-m", "pytest", "-q")
    assert "1 passed" in done.stdout, done.stdout


def test_each_mistake_is_explained_without_a_traceback(tmp_path):
    (tmp_path / "test_mistakes.py").write_text(MISTAKES)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{deaf.getsockname()[1]}"
        done = run(tmp_path, "-m", "pytest", "-q", "--hedgebid-broker", url)
    for advice in (
        "must be `async def`",
        "mark this test with @pytest.mark.asyncio",
        'loop_scope="function"',
        "a setting of the test market is wrong: window",
        "check --hedgebid-broker",
    ):
        assert advice in done.stdout, done.stdout
    assert "plugin.py" not in done.stdout
