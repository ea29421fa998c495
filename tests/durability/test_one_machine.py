import asyncio
import re
import signal

import psutil

from hedgebid import Consumer, Provider
from tests.durability.load import under_load
from tests.support.postgres import Postgres
from tests.support.processes import is_gone

TERMS = {"value": 10, "deadline": 120, "max_price": 1}


async def test_kill_9_under_load_loses_and_doubles_nothing(processes):
    up = processes.up()
    async with under_load() as load:
        for with_broker in (False, True, True):
            leftovers = up.descendants()
            up.kill() if with_broker else up.stop(signal.SIGKILL)
            up = await asyncio.to_thread(processes.up)
            assert all(is_gone(process.pid) for process in leftovers)
            await load.more()
    load.check_books(f"sqlite:///{processes.market / 'market.db'}")


async def test_a_result_finished_while_the_market_was_down_reaches_a_new_consumer(processes):
    up = processes.up()
    provider, started, finish, runs = Provider("a"), asyncio.Event(), asyncio.Event(), []

    @provider.skill("ocr", cost=0.1, duration=1)
    async def ocr(page: str) -> str:
        runs.append(page)
        started.set()
        await finish.wait()
        return page.upper()

    flags = ("--value", 10, "--deadline", 120, "--max-price", 1, "--id", "t")
    async with provider:
        asker = processes.hedgebid("ask", "ocr", *flags, ready=None)
        await started.wait()
        asker.kill()
        up.kill()
        finish.set()
        await asyncio.to_thread(processes.up)
        async with Consumer() as consumer:
            outcome = await consumer.outsource("ocr", b"", task_id="t", **TERMS)
    assert (outcome.status, outcome.spent, runs) == ("completed", 1, [""])


def test_up_can_be_stopped_while_it_compiles(processes, tmp_path):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    up = processes.up(env=cold, ready="Compiling", on="stderr")
    # Its other child shares the compiling.
    (broker,) = (child for child in psutil.Process(up.pid).children() if "nats" in child.name())
    assert (up.stop(signal.SIGINT), is_gone(broker.pid)) == (0, True), up.output
    assert not list((tmp_path / "cache").rglob("*search_lattice*")), "it compiled to the end"


def test_up_stops_its_broker_and_keeps_its_ports(processes):
    addresses, env = [], {}
    for number in (signal.SIGINT, signal.SIGTERM):
        up = processes.up(env=env)
        (broker,) = psutil.Process(up.pid).children()
        addresses.append(re.findall(r"(?:mqtt|http)://[\d.:]+", "".join(up.stdout)))
        env = {"HEDGEBID_URL": addresses[0][0]}  # as a user might export it
        assert up.stop(number) == 0, up.output
        assert is_gone(broker.pid)
    assert len(addresses[0]) == 2
    assert addresses[0] == addresses[1]


async def test_a_lost_postgres_refuses_new_tasks_and_loses_no_payment(processes):
    provider, started, finish = Provider("a"), asyncio.Event(), asyncio.Event()

    @provider.skill("ocr", cost=0.1, duration=1)
    async def ocr(page: str) -> str:
        started.set()
        await finish.wait()
        return page.upper()

    with Postgres() as postgres:
        processes.env["HEDGEBID_DATABASE_URL"] = postgres.url
        up = processes.up()
        async with provider, Consumer() as consumer:
            running = asyncio.create_task(consumer.outsource("ocr", "page", **TERMS))
            await started.wait()
            await asyncio.to_thread(postgres.stop, crash=True)
            finish.set()
            refused = await asyncio.to_thread(processes.ask, "ocr", b"new")
            assert (refused.returncode, b"its database" in refused.stderr) == (2, True)
            assert not running.done()
            await asyncio.to_thread(postgres.start)
            assert (await running).result == "PAGE"
        assert b'"a": 1.000000' in processes.run("ledger", "--json").stdout
        assert postgres.password not in up.output
