"""Plays a scenario on the real auctioneer and agents, and keeps what the invariants need."""

import asyncio
import contextlib
import random
from collections import defaultdict

from hedgebid import NoMarket, Refused
from hedgebid.testing import Market
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.store.tasks import find
from tests.simulation.scenario import STORM
from tests.simulation.slow_store import SlowExecutor, emptied_store

WRONG = "wrong"


class World:
    def __init__(self, scenario):
        self.scenario = scenario
        self.market = Market(seed=scenario.seed, settings=scenario.settings)
        self.stage = self.market._stage
        self.executor = self.stage.executor = SlowExecutor(scenario.seed, scenario.latency)
        self.stage.open_store = emptied_store
        self.providers = []
        self.consumers = {}
        self.answers = defaultdict(list)  # what each task's consumer was told, by its key
        self.downtime = defaultdict(list)  # from and until, by name
        self._down = set()

    async def play(self):
        """The storm, then a calm in which everything must come to rest."""
        await self._populate()
        for action, which in self.scenario.faults:
            getattr(self.market.faults, action)(**which)
        errands = [asyncio.create_task(self._run(errand)) for errand in self.scenario.errands]
        outages = [asyncio.create_task(self._strike(outage)) for outage in self.scenario.outages]
        await asyncio.sleep(STORM)
        self.market.faults.clear()
        await asyncio.gather(*outages)
        await asyncio.wait(errands, timeout=600)
        for errand in errands:
            errand.result()
        await self._come_to_rest()
        await self._ask_once_more()
        await self._come_to_rest()

    def stored(self):
        with self.stage.store.database.reading() as connection:
            return find(connection, [errand.key for errand in self.scenario.errands])

    def spare_timers(self):
        """Those beyond the one with which each auctioneer waits to renew its leases."""
        timers = [t for t in asyncio.get_running_loop()._scheduled if not t.cancelled()]
        return timers if len(timers) > 1 + self.scenario.standby else []

    async def _come_to_rest(self):
        for _ in range(120):
            await asyncio.sleep(1.0001)
            served = not any(getattr(host.agent, "trouble", None) for host in self.stage.hosts)
            if served and not self.spare_timers():
                return

    async def _populate(self):
        market, scenario = self.market, self.scenario
        for name, seconds in scenario.skews.items():
            market.skew(name, seconds=seconds)
        for name, amount in scenario.deposits.items():
            market.deposit(name, amount)
        if scenario.standby:
            await self.stage.host(self._standby)
        for seller in scenario.sellers:
            self.providers.append(await self._hire_out(seller))
        for name in sorted({errand.consumer for errand in scenario.errands}):
            self.consumers[name] = await market.consumer(name)

    def _standby(self):
        stage = self.stage
        link = stage.network.link("standby", "auctioneer")
        return Auctioneer(link, stage.store, stage.settings, executor=self.executor, name="standby")

    async def _hire_out(self, seller):
        rng = random.Random(f"{self.scenario.seed} {seller}")

        def befalls(mishap):
            return rng.random() < seller.mishaps[mishap]

        return await self.market.provider(
            seller.name,
            seller.skill,
            cost=lambda _: None if befalls("pass") else seller.cost * rng.choice([0.5, 1, 1.5]),
            # Round times make results, hires and deadlines fall at the same instant.
            duration=lambda _: seller.median * rng.choice([0, 1, rng.lognormvariate(0, 1)]),
            declares=seller.median,
            fail=lambda _: befalls("fail"),
            hang=lambda _: befalls("hang"),
            result=lambda payload: WRONG if befalls("wrong") else f"{payload} by {seller.name}",
            confirm=seller.confirm,
            concurrency=seller.concurrency,
        )

    async def _run(self, errand):
        await asyncio.sleep(errand.at)
        answered = await self._ask(errand, errand.withdraw_after)
        if errand.asks_again and not answered:
            await asyncio.sleep(3)
            await self._ask(errand, None)

    async def _ask(self, errand, withdraw_after):
        async def check(result):
            await asyncio.sleep(errand.check_takes)
            return result != WRONG

        if errand.consumer in self._down:
            return False
        terms = errand.terms | ({} if errand.check_takes is None else {"check": check})
        consumer = self.consumers[errand.consumer]
        timer = None
        try:
            handle = await consumer.submit(errand.skill, errand.key, task_id=errand.id, **terms)
            if withdraw_after is not None:
                timer = asyncio.get_running_loop().call_later(withdraw_after, handle.cancel)
            self.answers[errand.key].append(await handle.outcome())
            return True
        except (NoMarket, Refused) as error:
            self.answers[errand.key].append(error)
            return False
        finally:
            if timer:
                timer.cancel()

    async def _ask_once_more(self):
        stored = self.stored()
        for errand in self.scenario.errands:
            if errand.key in stored:
                await self._ask(errand, None)

    async def _strike(self, outage):
        market, who = self.market, outage.who
        await asyncio.sleep(outage.at)
        if outage.upon:
            count = len(market.transcript.find(outage.upon)) + 1
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(market.transcript.wait_for(outage.upon, count=count), 5)
        if who not in (*self.stage.network.names, "broker", "store") or self.is_down(who):
            return
        span = [market.now, float("inf")]
        self.downtime[who].append(span)
        if outage.how == "store":
            market.transcript._note("the database fails")
            self.executor.failing = True
            await asyncio.sleep(outage.seconds)
            market.transcript._note("the database works again")
            self.executor.failing = False
        elif outage.how == "cut_off":
            market.cut_off(who)
            await asyncio.sleep(outage.seconds)
            market.reconnect(who)
        else:
            self._down.add(who)
            await market.crash(who)
            await asyncio.sleep(outage.seconds)
            await self._revive(who)
        span[1] = market.now

    async def _revive(self, who):
        """As a supervisor would: a process that cannot start is started again."""
        while who in self._down:
            try:
                await self.market.restart(who)
                self._down.discard(who)
            except Exception as error:
                if not isinstance(error, NoMarket) and "simulated" not in str(error):
                    raise
                await asyncio.sleep(1)

    def is_down(self, who, since=None, until=None):
        since = self.market.now if since is None else since
        until = since if until is None else until
        return any(start <= until and since <= end for start, end in self.downtime[who])
