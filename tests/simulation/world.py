"""Plays a scenario on the real auctioneer and agents, and keeps what the invariants need."""

import asyncio
import contextlib
import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from unittest.mock import patch

from hedgebid import Consumer, JobFailed, NoMarket, Refused, StreamFailed
from hedgebid.testing import Market, ScriptedProvider
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.store.actions import ActionRefused
from hedgebid_marketplace.task import machine
from tests.compat import release
from tests.compat.markets import admitting_released, released_provider
from tests.simulation.scenario import STORM
from tests.simulation.slow_store import SlowExecutor, emptied_store

WRONG = "wrong"
PLANTED_ERROR = "an error that the simulation planted"
# Steps take no virtual time, so an endless exchange would hang the simulation.
_MOST_STEPS = 3000


@dataclass
class Reading:
    chunks: list = field(default_factory=list)
    winner: str | None = None
    max_spend: float | None = None
    ended_quietly: bool = False


class LendingProvider(ScriptedProvider):
    """Each of its runs begins by waiting for a small task, which only it can do."""

    def __init__(self, name, skill, market, consumer, **script):
        super().__init__(name, skill, market.transcript, **script)
        self.waits, self.small_runs = [], []  # from and until
        self._market, self._consumer = market, consumer

        @self.skill("small", cost=0.01, duration=0.2)
        async def small(payload):
            with self._timed(self.small_runs):
                await asyncio.sleep(0.2)

    async def _toil(self, call, job):
        with self._timed(self.waits), contextlib.suppress(NoMarket, Refused):
            await self._consumer.outsource("small", "", value=5, deadline=3, max_price=0.1)
        await super()._toil(call, job)

    @contextlib.contextmanager
    def _timed(self, spans):
        spans.append(span := [self._market.now, float("inf")])
        try:
            yield
        finally:
            span[1] = self._market.now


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
        self.readings = defaultdict(list)  # each stream's chunks, and its outcome if they ended
        self.charges = {}  # by task and provider
        self.downtime = defaultdict(list)  # from and until, by name
        self.trials = []  # each provider, and the outcome of a task for it after the storm
        self.actions = []  # those that the store took: each with its number, from and until
        self.broken = set()  # the tasks in which an error was raised
        self._steps = Counter()
        self._down = set()
        self._mishaps_end = False

    async def play(self):
        """The storm, then a calm in which everything must come to rest."""
        wanted = release.is_available() and any(each.released for each in self.scenario.providers)
        with (
            admitting_released(self.market) if wanted else contextlib.nullcontext(),
            patch.object(machine, "_apply", self._breaking(machine._apply)),
        ):
            await self._play()

    def _breaking(self, apply):
        breaks_at = {script.key: script.breaks_at for script in self.scenario.tasks}

        def apply_or_break(ctx, event):
            key = ctx.task.key
            self._steps[key] += 1
            if self._steps[key] == _MOST_STEPS:
                raise RuntimeError(f"{key} goes round in circles")
            breaks = self._steps[key] == breaks_at.get(key) and not ctx.task.settled
            if not breaks or self.scenario.seed % 2:
                apply(ctx, event)
            if breaks:
                self.broken.add(key)
                raise RuntimeError(PLANTED_ERROR)

        return apply_or_break

    async def _play(self):
        await self._populate()
        for action, which in self.scenario.faults:
            getattr(self.market.faults, action)(**which)
        tasks = [asyncio.create_task(self._run(script)) for script in self.scenario.tasks]
        outages = [asyncio.create_task(self._strike(outage)) for outage in self.scenario.outages]
        outages += [
            asyncio.create_task(self._change(provider, offer, *change))
            for provider, offer in zip(self.providers, self.scenario.providers, strict=True)
            for change in offer.changes
        ]
        outages += [asyncio.create_task(self._act(action)) for action in self.scenario.actions]
        outages += [
            asyncio.create_task(self._inquire(s)) for s in self.scenario.tasks if s.inquires
        ]
        await asyncio.sleep(STORM)
        self.market.faults.clear()
        await asyncio.gather(*outages)
        await asyncio.wait(tasks, timeout=600)
        for script in tasks:
            script.result()
        await self._come_to_rest()
        await self._ask_once_more()
        await self._try_each_provider()
        if self.actions:
            self._announce("a last look")  # Orders are reported as done at a renewal.
        await self._come_to_rest()

    def stored(self):
        found = {each.key: self.stage.store.tasks.get(each.key) for each in self.scenario.tasks}
        return {key: stored for key, stored in found.items() if stored}

    def spare_timers(self):
        """Those beyond each auctioneer's own: for its leases, and for its next sweep."""
        timers = [
            timer
            for timer in asyncio.get_running_loop()._scheduled
            if not timer.cancelled() and getattr(timer._callback, "__name__", "") != "_sweep"
        ]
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
        for offer in scenario.providers:
            self.providers.append(await self._hire_out(offer))
        for name in sorted({script.consumer for script in scenario.tasks}):
            self.consumers[name] = await market.consumer(name)

    def _standby(self):
        stage = self.stage
        link = stage.network.link("standby", "auctioneer")
        return Auctioneer(link, stage.store, stage.settings, executor=self.executor, name="standby")

    async def _hire_out(self, offer):
        rng = random.Random(f"{self.scenario.seed} {offer}")

        def befalls(mishap):
            return rng.random() < offer.mishaps[mishap] and not self._mishaps_end

        def cost(_):
            return None if befalls("pass") else offer.cost * rng.choice([0.5, 1, 1.5])

        def charge(call):
            amount = rng.choice([None, 0, 0.01, 0.2, 5])
            self.charges[call.task, offer.name] = amount
            return amount

        def chunks(key):
            pieces = offer.answer(key)
            return [*pieces[:2], JobFailed("broke")] if befalls("wrong") else pieces

        script = {
            "cost": offer.cost if offer.standing else cost,
            # Round times make results, hires and deadlines fall at the same instant.
            "duration": lambda _: offer.median * rng.choice([0, 1, rng.lognormvariate(0, 1)]),
            "declares": offer.median,
            "fail": lambda _: befalls("fail"),
            "hang": lambda _: befalls("hang"),
            "concurrency": offer.concurrency,
        }
        if offer.streams:
            script |= {"chunks": chunks, "interval": offer.interval}
        else:
            script["result"] = lambda key: WRONG if befalls("wrong") else "".join(offer.answer(key))
        if not offer.confirm:
            self.stage.network.ignoring_hires.add(offer.name)
        if offer.released and release.is_available():
            return await released_provider(self.market, offer.name, offer.skill, **script)
        listed = {"standing": offer.standing, "rate": offer.rate, "posted": offer.posted}
        listed["tags"] = {"region": offer.region} if offer.region else {}
        script |= listed | {"charge": charge if offer.charges else None}
        if offer.lends:
            self.market.deposit("parent", 1000)
            parent = await self.market.consumer("parent")
            provider = LendingProvider(offer.name, offer.skill, self.market, parent, **script)
        else:
            provider = ScriptedProvider(offer.name, offer.skill, self.market.transcript, **script)
        if offer.other_skill:
            listed |= {"cost": offer.cost, "duration": offer.median, "metered": offer.charges}
            work = provider._stream if offer.streams else provider._work
            provider.skill(offer.other_skill, **listed)(work)
        return await self.market.start(provider)

    async def _change(self, provider, offer, at, how, amount):
        await asyncio.sleep(at)
        self.market.transcript._note(f"{offer.name}: {how} {amount:.3f}")
        if how == "step_back":
            provider.step_back(4 * amount)
        elif how == "set_bid":
            provider.set_bid(offer.skill, round(amount / 2, 3), offer.rate)
        else:
            provider.withdraw_bid(offer.skill)

    async def _act(self, action):
        await asyncio.sleep(action.at)
        actions, who = self.stage.store.actions, {"who": "operator"}
        subject = {"skill": action.skill, "provider": action.provider}
        try:
            if action.kind == "cancel":
                number = actions.cancel(action.task, **who)
            elif action.kind == "pause":
                number = actions.pause(**subject, **who)
            else:
                number = actions.suspend(**subject, seconds=3600, **who)
        except ActionRefused:
            return
        self.actions.append((action, number, self.market.now, self.market.now + action.seconds))
        self._announce(action)
        if action.kind != "cancel":
            await asyncio.sleep(action.seconds)
            with contextlib.suppress(ActionRefused):  # A wider resume has ended this pause too.
                (actions.resume if action.kind == "pause" else actions.lift)(**subject, **who)
            self._announce(f"the end of {action}")

    def _announce(self, action):
        """As the console does, since a test market seldom renews its leases."""
        self.market.transcript._note(f"the operator: {action}")
        for host in self.stage.hosts:
            if host.running and isinstance(host.agent, Auctioneer):
                host.agent.hurry()

    async def _inquire(self, script):
        await asyncio.sleep(script.at + 0.1)
        terms = {name: script.terms[name] for name in ("value", "deadline", "max_price")}
        with contextlib.suppress(NoMarket, Refused):
            async with Consumer("curious") as consumer:
                await consumer.skills()
                await consumer.quote(script.skill, **terms)

    async def _run(self, script):
        await asyncio.sleep(script.at)
        answered = await self._ask(script, script.withdraw_after)
        if script.asks_again and not answered:
            await asyncio.sleep(3)
            await self._ask(script, None)

    async def _ask(self, script, withdraw_after, only_outcome=False):
        async def check(result):
            await asyncio.sleep(script.check_takes)
            return result != WRONG

        if script.consumer in self._down:
            return False
        terms = script.terms | ({} if script.check_takes is None else {"check": check})
        consumer = self.consumers[script.consumer]
        ask = self._read if script.manner == "stream" and not only_outcome else self._wait
        try:
            self.answers[script.key].append(await ask(consumer, script, terms, withdraw_after))
        except (NoMarket, Refused) as error:
            self.answers[script.key].append(error)
            return False
        return True

    async def _wait(self, consumer, script, terms, withdraw_after):
        if script.manner == "stream":
            return await consumer.fetch(script.skill, script.id)
        terms = terms | {"task_id": script.id, "detach": script.manner == "detach"}
        if terms["detach"] and withdraw_after is None:
            # It is left by one process, and collected by another.
            async with Consumer(script.consumer) as passing:
                if script.consumer in self._down:
                    raise NoMarket("its account crashed while this process was starting")
                await passing.submit(script.skill, script.key, **terms)
            return await consumer.fetch(script.skill, script.id)
        handle = await consumer.submit(script.skill, script.key, **terms)
        if withdraw_after is None:
            return await handle.outcome()
        timer = asyncio.get_running_loop().call_later(withdraw_after, handle.cancel)
        try:
            return await handle.outcome()
        finally:
            timer.cancel()

    async def _read(self, consumer, script, terms, withdraw_after):
        reading = Reading()
        self.readings[script.key].append(reading)
        async with consumer.stream(script.skill, script.key, task_id=script.id, **terms) as stream:
            with contextlib.suppress(StreamFailed, TimeoutError):
                async with asyncio.timeout(withdraw_after and withdraw_after + 0.3):
                    async for chunk in stream:
                        reading.chunks.append(chunk)
                        reading.winner = stream.winner
                        await asyncio.sleep(script.reading_takes * (len(reading.chunks) < 20))
                    reading.ended_quietly = True
        reading.max_spend = stream.max_spend
        return await stream.outcome()

    async def _ask_once_more(self):
        stored = self.stored()
        for script in self.scenario.tasks:
            if script.key in stored:
                await self._ask(script, None, only_outcome=True)

    async def _try_each_provider(self):
        """With every bid back and no more mishaps, a newcomer tries each provider's skill."""
        self._mishaps_end = True
        self.stage.network.ignoring_hires.clear()
        for provider, offer in zip(self.providers, self.scenario.providers, strict=True):
            if offer.changes and offer.standing:
                provider.set_bid(offer.skill, offer.cost, offer.rate)
        self.market.deposit("newcomer", 1000)
        consumer = await self.market.consumer("newcomer")
        await asyncio.sleep(1)
        # Only a hire for each skill shows that the process behind a standing bid has died unheard.
        wills = self.market.transcript.find("goodbye")
        unheard_wills = sum(bool(will.faults) or not will.arrivals for will in wills)
        retries = dict.fromkeys((offer.skill for offer in self.scenario.providers), unheard_wills)
        for offer in self.scenario.providers:
            terms = {"value": 1000, "deadline": 600, "max_price": 2, "mechanism": "single"}
            if self.scenario.seed % 2:
                terms["only"] = [offer.name]
            outcome = await consumer.outsource(offer.skill, "trial", **terms)
            while retries[offer.skill] and [h.state for h in outcome.hires] == ["unconfirmed"]:
                retries[offer.skill] -= 1
                outcome = await consumer.outsource(offer.skill, "trial", **terms)
            self.trials.append((offer, outcome))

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
