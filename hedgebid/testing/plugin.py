"""The `market` fixture. pytest loads this for every suite, so it imports nothing else of ours."""

import inspect
from collections.abc import AsyncIterator, Generator
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from hedgebid.testing.market import Market

_MARKET: pytest.StashKey["Market"] = pytest.StashKey()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("hedgebid")
    group.addoption(
        "--hedgebid-broker",
        metavar="BROKER",
        default="memory",
        help="where the market fixture runs: memory (default), embedded, or an mqtt:// URL",
    )
    group.addoption(
        "--hedgebid-seed",
        metavar="N",
        type=int,
        default=0,
        help="the seed of the market fixture's faults and ids (default: 0)",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "hedgebid(**arguments): the arguments of the market fixture's Market"
    )
    has_asyncio = any(
        getattr(plugin, "__name__", "") == "pytest_asyncio.plugin"
        for plugin in config.pluginmanager.get_plugins()
    )
    config.pluginmanager.register(_fixtures() if has_asyncio else _Unavailable(), "hedgebid-market")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, Any, Any]:
    report = yield
    market = item.stash.get(_MARKET, None)
    if market is not None and report.failed and call.when == "call":
        from hedgebid.testing.transcript import TranscriptMismatch

        shown = call.excinfo is not None and call.excinfo.errisinstance(TranscriptMismatch)
        lines = "(the messages are above)" if shown else market.transcript._excerpt()
        report.sections.append((f"hedgebid transcript, seed {market.seed}", lines))
    if market is not None and call.when == "teardown":
        del item.stash[_MARKET]
    return report


def _fixtures() -> object:
    import pytest_asyncio

    class Fixtures:
        @pytest_asyncio.fixture(loop_scope="function")
        async def market(self, request: pytest.FixtureRequest) -> AsyncIterator["Market"]:
            """A hedgebid market in memory, with virtual time, faults and a transcript."""
            async with AsyncExitStack() as stack:
                market = request.node.stash[_MARKET] = await _open_market(request, stack)
                yield market

    return Fixtures()


class _Unavailable:
    @pytest.fixture
    def market(self) -> None:
        """A hedgebid market in memory. It needs pytest-asyncio."""
        pytest.fail("the market fixture needs pytest-asyncio: install hedgebid[testing]", False)


async def _open_market(request: pytest.FixtureRequest, stack: AsyncExitStack) -> "Market":
    from hedgebid.testing.market import Market
    from hedgebid_broker.errors import HedgebidError

    _check_loop(request)
    arguments = {
        "broker": request.config.getoption("hedgebid_broker"),
        "seed": request.config.getoption("hedgebid_seed"),
    }
    for marker in reversed(list(request.node.iter_markers("hedgebid"))):
        arguments.update(marker.kwargs)
    try:
        return await stack.enter_async_context(Market(**arguments))
    except (TypeError, ValueError, HedgebidError) as error:
        problem = str(error).replace("HEDGEBID_URL", "--hedgebid-broker")
    pytest.fail(problem, pytrace=False)


def _check_loop(request: pytest.FixtureRequest) -> None:
    """A test on any other loop would wait for ever on a market that is not running."""
    marker = request.node.get_closest_marker("asyncio")
    if marker is None:
        if not inspect.iscoroutinefunction(request.function):
            pytest.fail("a test that uses the market fixture must be `async def`", pytrace=False)
        pytest.fail("mark this test with @pytest.mark.asyncio to use the market", pytrace=False)
    scope = marker.kwargs.get("loop_scope") or request.config.getini(
        "asyncio_default_test_loop_scope"
    )
    if scope != "function":
        pytest.fail(
            "the market fixture needs an event loop of the test's own: "
            'mark it with @pytest.mark.asyncio(loop_scope="function")',
            pytrace=False,
        )
