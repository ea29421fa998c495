import re
import signal

import pytest

from tests.support.outside import shared
from tests.support.processes import Processes, eventually, is_gone


@pytest.fixture
def processes(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    # The demo must not be led astray by the user's own settings.
    with Processes(tmp_path, TMPDIR=str(scratch), HEDGEBID_URL="not a url") as processes:
        yield processes
    assert not processes.market.exists()


def watch_to_the_summary(processes, *arguments, **options):
    demo = processes.hedgebid("demo", *arguments, ready="Task 1", **options)
    cast = [process.pid for process in demo.descendants()]
    counts = demo.wait_for(r"hired late: (\d+), .* never needed: (\d+), .* cancelled: (\d+)")
    assert all(map(int, counts.groups())), demo.output
    return demo, cast


def test_the_demo_shows_every_kind_of_hedge_and_leaves_nothing(processes, tmp_path):
    demo, cast = watch_to_the_summary(processes)
    assert demo.wait() == 0
    assert len(cast) >= 5
    assert all(map(is_gone, cast))
    assert not list((tmp_path / "scratch").iterdir())
    products = re.findall(r"factor (\d+)\n(?:(?!Task).*\n)*?result (\d+) x (\d+)", demo.output)
    assert products
    chain = re.search(r"(?s)A chain.*factor \[(\d+), (\d+)\].*result (\d+) in", demo.output)
    assert int(chain[1]) + int(chain[2]) == int(chain[3])
    assert all(int(number) == int(p) * int(q) for number, p, q in products)


def test_a_trace_is_replayed_and_a_killed_demo_takes_its_processes_along(processes):
    trace = shared("traces/sandbox_start.csv")
    arguments = "--trace", trace, "--keep-open"
    demo, cast = watch_to_the_summary(processes, *arguments, env={"PYTHONIOENCODING": "ascii"})
    demo.wait_for("until Ctrl-C")
    names = {line.partition(",")[0] for line in trace.read_text().splitlines()[1:]}
    bids = re.search(r"(?s)\nbids(.*?)\nplan", demo.output)[1]
    assert set(re.findall(r"[a-z]\w+", bids)) == names
    assert ", failed," in demo.output
    assert re.search(r"page: http://127\.0\.0\.1:\d+", demo.output)
    demo.stop(signal.SIGKILL)
    eventually(lambda: all(map(is_gone, cast)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "trace.csv"), ("provider,duration_s,outcome\na,1,failed\n", "succeeded")],
)
def test_a_useless_trace_is_refused(processes, tmp_path, content, cause):
    if content:
        (tmp_path / "trace.csv").write_text(content)
    done = processes.run("demo", "--trace", tmp_path / "trace.csv")
    assert done.returncode == 2
    assert cause in done.stderr.decode()
    assert b"Traceback" not in done.stderr
