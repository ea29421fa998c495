import pytest

from tests.support.processes import Processes


@pytest.fixture(scope="session")
def market_home(tmp_path_factory):
    """One `hedgebid up` for all of these tests, each of which has skills of its own."""
    home = tmp_path_factory.mktemp("live")
    with Processes(home) as processes:
        processes.up(env={"HEDGEBID_LEARN": "false"})
        yield home


@pytest.fixture
def live(market_home):
    with Processes(market_home) as processes:
        yield processes


@pytest.fixture
def no_market(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes
