"""The operator's page on a large store: what its views cost, and whether it delays hires.

    python -m benchmarks.page [--tasks 1000000] [--postgres] [--rounds 3]

A real market runs 100 tasks. Copies of their summaries, without bids or payments, are spread over
a week and rolled up as a market would: first to 10,000 tasks, and then to `--tasks`. Lateness comes
from the auctioneer's own /metrics, in shuffled rounds with no page, ten tabs, or a client that
never waits. "No page" runs twice, to show the noise.
"""

import argparse
import asyncio
import contextlib
import itertools
import random
import signal
import statistics
import tempfile
import time
import timeit
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from hedgebid import Consumer, Provider
from hedgebid_broker.auth.accounts import Accounts
from hedgebid_marketplace.store import Store
from hedgebid_marketplace.store.rollups import SPANS, RollupWriter, count_new
from hedgebid_marketplace.store.schema import FORGOTTEN
from hedgebid_marketplace.store.tally import tally_of
from hedgebid_marketplace.web.facts import Facts
from hedgebid_marketplace.web.overview import overview
from tests.support.postgres import Postgres
from tests.support.processes import Processes

SKILLS = ("ocr", "summarise")
REAL, SMALL = 100, 10_000
WEEK = 7 * 24 * 3600
TASKS_A_SECOND = 20
ROUND_SECONDS = 2
REPEATS = 9
AT_ONCE = 2000
# What a tab asks for after `market`, and how often.
TABS = [
    *((3, [f"overview?span={span}", "tasks"]) for span in SPANS),
    *((3, [f"overview?span=week&skill={skill}", f"tasks?skill={skill}"]) for skill in SKILLS),
    (1, ["tasks"]),
    (1, ["tasks?text=no-such-id"]),
    (2, ["providers", *(f"curves?skill={skill}" for skill in SKILLS)]),
    (2, ["skills"]),
    (1, ["ledger"]),
]


@contextlib.asynccontextmanager
async def trading(processes, broker):
    """Yields a function that outsources a number of tasks at a steady rate."""
    chance, accounts = random.Random(1), Accounts(processes.market)

    def login(name, role):
        return {"url": broker, "password": accounts.enrol(name, role).password}

    async with contextlib.AsyncExitStack() as stack:
        for name, cost, median in ("cheap", 0.02, 0.2), ("fair", 0.1, 0.1), ("quick", 0.3, 0.05):

            async def work(payload, median=median):
                await asyncio.sleep(median * chance.lognormvariate(0, 1))
                return payload

            provider = Provider(name, concurrency=100, **login(name, "provider"))
            for skill in SKILLS:
                provider.skill(skill, cost=cost, duration=median)(work)
            await stack.enter_async_context(provider)
        consumer = await stack.enter_async_context(Consumer("shop", **login("shop", "consumer")))

        async def trade(count):
            asked = []
            async with asyncio.TaskGroup() as group:
                for skill in itertools.islice(itertools.cycle(SKILLS), count):
                    terms = {"value": 10, "deadline": 1, "max_price": 1}
                    asked.append(group.create_task(consumer.outsource(skill, "a page", **terms)))
                    await asyncio.sleep(1 / TASKS_A_SECOND)
            return [task.result() for task in asked]

        yield trade


def grow(store, real, first, last):
    """Add the copies numbered from `first` to `last`, of the real tasks' skills and tallies."""
    chance, now, writer = random.Random(first), store.now(), RollupWriter()
    columns = "key, skill, submitted_at, status, spent, elapsed, stage, hold, updated_at"
    for start in range(first, last, AT_ONCE):
        rows, tallies = [], []
        for number in range(start, min(start + AT_ONCE, last)):
            skill, tally = real[number % len(real)]
            tally = tally._replace(elapsed=tally.elapsed * chance.lognormvariate(0, 0.5))
            at = now - WEEK * (last - number) / (last - first)
            rows.append(
                (f"shop:{number:020x}", skill, at, *tally[:3], FORGOTTEN, 0, at, "shop", "")
            )
            tallies.append((skill, at, tally.dump()))
        with store.database.transaction() as transaction:
            transaction.insert(
                f"INSERT INTO tasks ({columns}, consumer, fingerprint) VALUES {{}}", rows
            )
            count_new(transaction, tallies)
            writer.step(transaction, now)
    if not store.database.is_sqlite:
        with store.database.connection() as connection:
            # As autovacuum would have done by then.
            connection.execution_options(isolation_level="AUTOCOMMIT")
            connection.exec_driver_sql("VACUUM ANALYZE")


def time_queries(store):
    facts = Facts(store)
    key, day_ago = facts.tasks()["tasks"][-1]["key"], int(store.now()) - 86_400
    queries = {
        "header": facts.market,
        **{f"overview, last {span}": partial(overview, store, span) for span in SPANS},
        "overview, one skill's week": partial(overview, store, "week", "ocr"),
        "a point's tasks": lambda: facts.tasks(since=day_ago, until=day_ago + 7200),
        "newest tasks": facts.tasks,
        "an older page": lambda: facts.tasks(before=key),
        "search by skill": lambda: facts.tasks(skill="ocr"),
        "search by status, no match": lambda: facts.tasks(status="cancelled"),
        "search by part of an id": lambda: facts.tasks(text=key[-8:]),
        "one task": lambda: facts.task(key),
        "providers": facts.providers,
        "skills": facts.skills,
    }
    # SQLite works in this thread, whose own time is not disturbed by a busy machine.
    clock = time.thread_time if store.database.is_sqlite else time.perf_counter
    return {
        name: min(timeit.repeat(query, timer=clock, repeat=REPEATS, number=1))
        for name, query in queries.items()
    }


async def lateness(client):
    """The histogram's sum and count, and the process's CPU seconds."""
    text = (await client.get("/metrics")).text
    families = {family.name: family.samples for family in text_string_to_metric_families(text)}
    samples = families["hedgebid_hire_lateness_seconds"]
    found = Counter({s.name.rpartition("_")[2]: s.value for s in samples if not s.labels})
    found.update(cpu=families["hedgebid_process_cpu_seconds"][0].value, wall=time.monotonic())
    return found


async def tab(client, every, views):
    await asyncio.sleep(random.random())
    while True:
        for view in "market", *views:
            (await client.get(f"/page/data/{view}")).raise_for_status()
        await asyncio.sleep(every)


async def flood(client):
    """Each search is new and reads every task, so no kept answer helps."""
    while True:
        (await client.get(f"/page/data/tasks?text=x{random.random()}")).raise_for_status()


async def compare_lateness(trade, client, rounds):
    loads = {
        "no page": list,
        "no page, again": list,
        "ten tabs": lambda: [tab(client, *one) for one in TABS],
        "searches without a pause": lambda: [flood(client)],
    }
    totals, means, waits = defaultdict(Counter), defaultdict(list), defaultdict(list)
    chance = random.Random(3)
    await trade(TASKS_A_SECOND)
    for name in [name for _ in range(rounds) for name in chance.sample(list(loads), len(loads))]:
        before = await lateness(client)
        async with asyncio.TaskGroup() as group:
            polling = [group.create_task(load) for load in loads[name]()]
            outcomes = await trade(ROUND_SECONDS * TASKS_A_SECOND)
            for load in polling:
                load.cancel()
        added = await lateness(client) - before
        totals[name] += added
        means[name].append(added["sum"] / added["count"])
        waits[name] += [outcome.hires[0].at for outcome in outcomes if outcome.hires]
    print(f"\n{'':32}   lateness of hires    submission to first hire")
    print(f"{'beside':26} hires  mean ms  x no page  median ms  x no page  p95 ms   CPU")
    late, wait = (
        {name: statistics.median(times[name]) for name in loads} for times in (means, waits)
    )
    for name in loads:
        total, p95 = totals[name], statistics.quantiles(waits[name], n=20)[-1]
        print(
            f"{name:26} {total['count']:5.0f} "
            f"{1000 * late[name]:8.1f} {late[name] / late['no page']:10.2f} "
            f"{1000 * wait[name]:10.1f} {wait[name] / wait['no page']:10.2f} {1000 * p95:7.1f} "
            f"{total['cpu'] / total['wall']:5.0%}"
        )


async def main(options, folder, url):
    with Processes(folder, HEDGEBID_DATABASE_URL=url) as processes:
        up = processes.up()
        async with trading(processes, up.wait_for(r"mqtt://\S+")[0]) as trade:
            await trade(REAL)
        up.stop()
        with Store(url) as store:
            stored = [
                store.tasks.get(row["key"]) for row in Facts(store).tasks(limit=REAL)["tasks"]
            ]
            real = [(one.skill, tally_of(one.task)) for one in stored if one.task.ending]
            grow(store, real, REAL, SMALL)
            small = time_queries(store)
            grow(store, real, SMALL, options.tasks)
            large = time_queries(store)
        print(f"{'best of 9, in ms':30} {SMALL:>7,} {options.tasks:>9,}   ratio")
        for name, base in small.items():
            print(f"{name:30} {1e3 * base:7.1f} {1e3 * large[name]:9.1f} {large[name] / base:7.1f}")
        if not options.rounds:
            return
        up = processes.up()
        _, page, token = up.wait_for(r"(http://\S+)/\?token=(\w+)").group(0, 1, 2)
        headers = {"Authorization": f"Bearer {token}"}
        async with (
            httpx.AsyncClient(base_url=page, headers=headers, trust_env=False) as client,
            trading(processes, up.wait_for(r"mqtt://\S+")[0]) as trade,
        ):
            await compare_lateness(trade, client, options.rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tasks", type=int, default=1_000_000)
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--rounds", type=int, default=3, help="0 times only the queries")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that its market ends with it
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        url = f"sqlite:///{folder / 'market.db'}"
        if options.postgres:
            url = stack.enter_context(Postgres(durable=True)).url
        asyncio.run(main(options, folder, url))
