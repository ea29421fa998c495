"""A whole market inside a test."""

import asyncio
import math
from collections.abc import Mapping
from contextlib import AsyncExitStack
from typing import Any, Self, TypeVar, Unpack

from hedgebid.testing import outages, raw
from hedgebid.testing.brokers import MEMORY, check_broker
from hedgebid.testing.clock import DEFAULT_PATIENCE
from hedgebid.testing.entries import Entry
from hedgebid.testing.scripted import Script, ScriptedProvider
from hedgebid.testing.settings import settings_for
from hedgebid.testing.stage import Stage
from hedgebid_agents import Consumer, Outcome, Provider
from hedgebid_agents.consumer.terms import Terms
from hedgebid_broker.protocol.money import as_amount, millionths_down

Agent = TypeVar("Agent", Provider, Consumer)


class Market:
    """The real auctioneer on a broker of its own. While it is open, every `Provider` and
    `Consumer` in the process connects to it.

    ```python
    async with Market(seed=1) as market:
        await market.provider("a", "ocr", cost=0.1, duration=600, result="text")
        outcome = await market.outsource("ocr", "page", value=10, deadline=3600, max_price=1)
    ```

    Args:
        seed: Seeds faults and ids. Equal seeds give equal transcripts in virtual time.
        broker: "memory", "embedded" or a URL.
        passwords: By account, for a broker that needs them.
        settings: The operator's, as in market.toml. `HEDGEBID_*` variables are not read.
        virtual_time: False for real time. On a real broker time is always real.
        patience: The real seconds for which the clock waits for blocking work.

    Raises:
        ValueError: The broker or a setting is wrong.
    """

    def __init__(
        self,
        *,
        seed: int = 0,
        broker: str = MEMORY,
        passwords: Mapping[str, str] | None = None,
        settings: Mapping[str, Any] | None = None,
        virtual_time: bool = True,
        patience: float = DEFAULT_PATIENCE,
    ) -> None:
        check_broker(broker)
        virtual = virtual_time and broker == MEMORY
        self._stage = Stage(seed, settings_for(settings or {}, virtual=virtual), virtual=virtual)
        self._opening = (broker, passwords or {}, patience)
        self._stack: AsyncExitStack | None = None
        self._consumers: dict[str, asyncio.Task[Consumer]] = {}
        self.seed = seed
        self.transcript = self._stage.transcript
        self.faults = self._stage.faults

    @property
    def now(self) -> float:
        """Seconds since the market started."""
        return self._stage.now()

    @property
    def balances(self) -> dict[str, float]:
        """Each account's net amount in the ledger."""
        books = self._stage.opened().store.ledger.balances()
        return {account: as_amount(amount) for account, amount in books.items()}

    def deposit(self, account: str, amount: float) -> None:
        """Pay money into an account, for a market with `require_deposits`."""
        self._stage.opened().store.ledger.deposit(account, millionths_down(amount))

    async def start(self, agent: Agent) -> Agent:
        """Run your provider or consumer until the market closes, and return it.

        Raises:
            TypeError: It is neither a `Provider` nor a `Consumer`.
            ValueError: It was given a transport of its own.
        """
        if not isinstance(agent, Provider | Consumer):
            raise TypeError(f"start takes a Provider or a Consumer, not {type(agent).__name__}")
        await self._stage.opened().host(lambda: agent)
        return agent

    async def provider(
        self, name: str, skill: str, *, confirm: bool = True, **script: Unpack[Script]
    ) -> ScriptedProvider:
        """Start a scripted provider. Its `runs` list each start of its work.

        `cost`, `duration`, `declares`, `fail`, `hang` and `charge` may be functions of the `Call`,
        but for a standing bid `cost` and `declares` may not.

        Args:
            name: Its account.
            skill: What it sells.
            confirm: False: it bids, and then ignores its hire.

        Keyword Args:
            cost (float | None): Its bid, or None to pass. Required.
            duration (float): The seconds until its result or first chunk. 0 by default.
            declares (float | dict): The duration in its bid. By default `duration`, if a number.
            result (Any): Its answer, or a function of the payload. By default the payload.
            fail (bool | str | Exception): True, a message, or an exception such as `BadRequest`:
                it fails after `duration`.
            reports (list): The progress that it reports, spread evenly over `duration`.
            hang (bool): True: it never finishes.
            chunks (list): What it streams in place of a result, or a function of the payload. An
                exception among them breaks the stream there.
            interval (float): The seconds between two chunks. 0 by default.
            charge (float): What it lowers each hire's cost to, however the work ends.
            posted (bool): Whether it takes tasks at posted prices. True by default.
            concurrency (int): As for `Provider`.
            standing (bool): As for `Provider.skill`, as are `rate`, `tags` and `description`.

        Raises:
            TypeError: An argument is unknown, or `cost` is missing.
            ValueError: An argument is out of range.
        """
        provider = ScriptedProvider(name, skill, self.transcript, **script)
        if not confirm:
            self._stage.opened().network.ignoring_hires.add(name)
        await self.start(provider)
        return provider

    async def consumer(self, name: str = "consumer") -> Consumer:
        """The market's own consumer of this name, started on first use."""
        if name not in self._consumers:
            self._consumers[name] = self._stage.opened().spawn(self.start(Consumer(name)))
        try:
            return await asyncio.shield(self._consumers[name])
        except Exception:
            self._consumers.pop(name, None)
            raise

    async def outsource(
        self, skill: str, payload: Any, *, returns: Any = None, **terms: Unpack[Terms]
    ) -> Outcome:
        """`Consumer.outsource`, as the account `consumer`."""
        return await (await self.consumer()).outsource(skill, payload, returns=returns, **terms)

    def submit(
        self,
        skill: str,
        payload: Any,
        *,
        consumer: str = "consumer",
        after: float = 0,
        withdraw_after: float | None = None,
        detach: bool = False,
        returns: Any = None,
        **terms: Unpack[Terms],
    ) -> asyncio.Task[Outcome]:
        """A scripted consumer, in the background. Await the task for the outcome.

        As the account `consumer`, it outsources `after` some seconds, and withdraws
        `withdraw_after` seconds later. The other arguments and the errors are `Consumer.submit`'s.
        """

        async def script() -> Outcome:
            await asyncio.sleep(after)
            agent = await self.consumer(consumer)
            if withdraw_after is None and not detach:
                return await agent.outsource(skill, payload, returns=returns, **terms)
            handle = await agent.submit(skill, payload, returns=returns, detach=detach, **terms)
            if withdraw_after is None:
                return await handle.outcome()
            timer = asyncio.get_running_loop().call_later(withdraw_after, handle.cancel)
            try:
                return await handle.outcome()
            finally:
                timer.cancel()
                handle.cancel()

        return self._stage.opened().spawn(script())

    async def send(
        self,
        message: raw.RawMessage,
        *,
        sender: str,
        to: str | None = None,
        skill: str | None = None,
    ) -> Entry:
        """Send a message, a dict or any bytes as `sender`, on its own connection if it has one.

        The auctioneer's messages need `to`. Give `skill` unless an earlier message names the task.
        Raises ValueError if the topic cannot be told.
        """
        return await raw.send(self._stage.opened().network, message, sender, to, skill)

    async def crash(self, who: outages.Who, *, restart_after: float | None = None) -> None:
        """Kill an agent, every process of an account, "auctioneer" or "broker".

        It starts again after `restart_after` seconds. Raises ValueError for an unknown name.
        """
        await outages.crash(self._stage.opened(), who, restart_after)

    async def restart(self, who: outages.Who) -> None:
        """Start it afresh, after crashing it if it is running. The auctioneer keeps its store."""
        await outages.restart(self._stage.opened(), who)

    def cut_off(self, name: str, *, seconds: float | None = None) -> None:
        """Break an account's connections, for `seconds` or until `reconnect`. Wills are sent."""
        outages.cut_off(self._stage.opened(), name, seconds)

    def reconnect(self, name: str) -> None:
        """Mend the connections that `cut_off` broke. Raises ValueError for an unknown name."""
        outages.reconnect(self._stage.opened(), name)

    def skew(self, name: str, *, seconds: float) -> None:
        """Set an account's clocks ahead, or behind. Raises RuntimeError if it is running."""
        outages.skew(self._stage.opened(), name, seconds)

    async def settle(self, *, timeout: float = 7200) -> None:
        """Wait until neither the auctioneer nor any started agent has a task in hand.

        Raises AssertionError after `timeout` seconds, which in real time are at most 60.
        """
        __tracebackhide__ = True
        stage, pause = self._stage.opened(), 0.01
        ends = self.now + (timeout if stage.virtual else min(timeout, 60))
        while True:
            await asyncio.sleep(pause)
            busy = [host.name for host in stage.hosts if host.running and host.agent.in_flight]
            if not busy:
                return
            if self.now >= ends:
                raise self.transcript._failure(f"a task is still held by {', '.join(busy)}")
            pause = min(2 * pause, ends - self.now + 0.01, math.inf if stage.virtual else 0.1)

    async def __aenter__(self) -> Self:
        if self._stack is not None:
            raise RuntimeError("a test market opens once: make another")
        async with AsyncExitStack() as stack:
            await self._stage.open(stack, *self._opening)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        assert self._stack is not None
        await self._stack.aclose()
