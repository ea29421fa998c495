import pytest

from tests.store.conftest import clock, postgres, store, url  # noqa: F401
from tests.web.browser import Tabs, chromium
from tests.web.market import LiveMarket, failing


@pytest.fixture(scope="session")
def live(tmp_path_factory):
    """One market for all of these tests, each of which has skills and accounts of its own."""
    with LiveMarket(tmp_path_factory.mktemp("web"), HEDGEBID_MAX_PAYLOAD="10000") as market:
        yield market.start()


@pytest.fixture(scope="session")
def hedged(live):
    """A task whose first hire failed, whose backup won, and whose third bid was too high."""
    live.provide("flaky", "scan", failing("out of toner"), cost=0.013579, duration=5)
    live.provide("steady", "scan", cost=0.246813, duration=5)
    live.provide("greedy", "scan", cost=7.654321, duration=5)
    outcome = live.outsource(
        "scan", "page one", consumer="office", task_id="letter-1", value=100, description="A letter"
    )
    assert [(hire.provider, hire.state) for hire in outcome.hires] == [
        ("flaky", "failed"),
        ("steady", "won"),
    ]
    return outcome


# Not for the session: while Playwright runs, no async test can.
@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def tabs(browser):
    with Tabs(browser) as opened:
        yield opened
    assert not opened.errors
