"""Health and metrics, which need no token."""

import re
import subprocess
from types import SimpleNamespace

import pytest

from hedgebid import Refused
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.web.metrics import MOST_SKILLS, OTHER, Metrics
from tests.support.outside import ROOT, program
from tests.support.processes import eventually
from tests.task.driver import planned

MANUAL = (ROOT / "docs" / "operations.md").read_text()


def promtool(*arguments, text=None):
    command = [program("promtool"), "check", *arguments]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_running_market_is_healthy_and_ready(live):
    for path in "/healthz", "/readyz":
        answer = live.http.get(path)
        assert (answer.status_code, answer.text) == (200, "ok\n")
    assert live.metric("ready") == 1


def test_metrics_count_what_happened(live, hedged):
    eventually(lambda: live.metric("tasks_total", skill="scan", status="completed") == 1)
    assert live.metric("bids_total", skill="scan") == 3
    assert live.metric("hires_total", skill="scan", state="failed") == 1
    assert live.metric("spend_total", skill="scan") == pytest.approx(hedged.spent)
    assert live.metric("task_duration_seconds_sum", skill="scan") == pytest.approx(hedged.elapsed)
    assert live.metric("hire_lateness_seconds_count") >= 2
    assert live.metric("solve_duration_seconds_count") >= 1
    before = live.metric("refusals_total", code="no_max_price")
    with pytest.raises(Refused):
        live.outsource("scan", max_price=None)
    assert live.metric("refusals_total", code="no_max_price") == before + 1


def test_promtool_accepts_them_and_they_reveal_no_bid_or_name(live, hedged):
    live.outsource("made-up-skill", window=0.1)
    eventually(lambda: live.metric("tasks_total", skill=OTHER, status="unawarded"))
    text = live.http.get("/metrics").text
    promtool("metrics", text=text)
    assert not re.search("flaky|steady|greedy|office|letter|made-up", text)
    samples = live.samples()
    assert all(sample.name.startswith("hedgebid_") for sample in samples)
    assert not {0.013579, 0.246813, 7.654321} & {sample.value for sample in samples}
    assert {name for one in samples for name in one.labels} <= {
        "skill",
        "status",
        "state",
        "code",
        "le",
    }


def test_skills_past_the_limit_share_one_label():
    auctioneer = SimpleNamespace(settings=Settings(), observers=[], trouble=None, in_flight=0)
    metrics, driver = Metrics(auctioneer), planned(a=0)
    driver.answer("a")
    for number in range(MOST_SKILLS + 7):
        driver.task.skill = f"skill-{number}"
        metrics.settled(driver.task)
    (bids,) = (family for family in metrics.collect() if family.name == "hedgebid_bids")
    counts = {sample.labels["skill"]: sample.value for sample in bids.samples}
    assert len(counts) == MOST_SKILLS + 1
    assert counts[OTHER] == 7 * 3


def test_the_manual_lists_every_metric_and_its_alerts_are_valid(live, tmp_path):
    served = set(re.findall(r"# TYPE (hedgebid_(?!process_)\w+)", live.http.get("/metrics").text))
    assert set(re.findall(r"(?m)^\| `(hedgebid_(?!process_)\w+)`", MANUAL)) == served
    rules = re.search(r"(?s)```yaml\n(groups:.*?)```", MANUAL)[1]
    assert {name.removesuffix("_bucket") for name in re.findall(r"hedgebid_\w+", rules)} <= served
    (tmp_path / "alerts.yml").write_text(rules)
    promtool("rules", tmp_path / "alerts.yml")
