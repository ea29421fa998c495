"""The agent that sells skills."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

from hedgebid_agents.connection import Connection
from hedgebid_agents.provider.session import ProviderSession
from hedgebid_agents.provider.skill import Cost, Duration, Schema, Skill, check_tags
from hedgebid_agents.provider.threads import on_loop
from hedgebid_agents.signals import run_later, serve_until_stopped
from hedgebid_broker.logs import log_to_stderr
from hedgebid_broker.protocol.messages.base import MAX_SECONDS
from hedgebid_broker.protocol.messages.presence import MAX_SKILLS
from hedgebid_broker.protocol.topics import check_id
from hedgebid_broker.transport import Transport

Handler = TypeVar("Handler", bound=Callable[..., Any])


class Provider:
    """Bids on tasks and does those that it is hired for.

    ```python
    provider = Provider("ocr-1")

    @provider.skill("ocr", cost=0.02, duration=1.5)
    async def ocr(page: Page) -> str: ...

    provider.run()  # or: async with provider
    ```

    Entering `async with` connects, and returns once the market has listed the skills. It raises
    `NoMarket` if the broker cannot be reached. Leaving drains, unless the block is cancelled.

    Args:
        name: The account: 1 to 64 letters, digits, `_` or `-`. Several processes may share it.
        url: The broker. By default `HEDGEBID_URL`, or else the local market.
        password: The account's password. By default it comes from the environment.
        concurrency: The most hires that run at once, over all skills.
        drain_timeout: Seconds for which running hires may go on after leaving.
        instance: This process's id, random by default. Two running processes must not share one.
        transport: A connection to use in place of `url`.
        tags: Facts that consumers can ask for with `requires`, such as `{"region": "eu"}`.

    Raises:
        ValueError: An argument is out of range.
    """

    def __init__(
        self,
        name: str,
        *,
        url: str | None = None,
        password: str | None = None,
        concurrency: int = 16,
        drain_timeout: float = 30,
        instance: str | None = None,
        transport: Transport | None = None,
        tags: Mapping[str, str | int | bool] | None = None,
    ) -> None:
        if not isinstance(concurrency, int) or concurrency < 1:
            raise ValueError(f"concurrency must be a whole number from 1, not {concurrency!r}")
        if not 0 <= drain_timeout < math.inf:
            raise ValueError(f"drain_timeout must be 0 or more seconds, not {drain_timeout!r}")
        self.name = check_id(name, "the provider's name")
        self._connection = Connection(name, url, password, instance, transport)
        self._concurrency = int(concurrency)
        self._drain_timeout = drain_timeout
        self._tags = check_tags(tags)
        self._skills: dict[str, Skill] = {}
        self._session: ProviderSession | None = None
        self._running = self._crashed = False

    def skill(
        self,
        name: str,
        *,
        cost: Cost,
        duration: Duration = None,
        standing: bool = False,
        rate: float = 0,
        posted: bool = False,
        tags: Mapping[str, str | int | bool] | None = None,
        description: str | None = None,
        payload_schema: Schema = None,
        result_schema: Schema = None,
        metered: bool | None = None,
    ) -> Callable[[Handler], Handler]:
        """Offer the decorated function, async or blocking, as a skill.

        The function takes the payload, and optionally a `Job`. Its annotations convert the payload
        and check the result. If it is a generator, it streams what it yields.

        Args:
            name: The skill.
            cost: What one hire costs you, or a function of the `Call` that returns that, or
                returns None to pass.
            duration: Your median in seconds, a distribution as in a market file, or a function of
                the `Call`. The market goes on to learn the real one.
            standing: Lodge the bid once, in place of answering a call for each task. `cost` and
                `duration` cannot then be functions.
            rate: Added to `cost` for each unit of the `size` that a task states, or for each
                byte of the payload if it states none.
            posted: Also take tasks at posted prices, which shows consumers your bid.
            tags: Added to the provider's own, for this skill.
            description: What the skill does, for consumers. By default the function's docstring.
            payload_schema: A JSON Schema to show in place of the one from the annotation.
            result_schema: Likewise for the result.
            metered: Whether the function may call `job.charge`. By default it may if it takes a
                `Job`. False lets a task settle without waiting for cancelled work to end.

        Raises:
            ValueError: An argument is out of range, or the skill already has a handler.
            TypeError: The function's parameters or annotations cannot be used.
            RuntimeError: The provider is running.
        """
        check_id(name, "the skill")

        def register(handler: Handler) -> Handler:
            if self._running:
                raise RuntimeError(f"add the skill {name!r} before the provider starts")
            if name in self._skills:
                raise ValueError(f"{self.name} already has a handler for the skill {name!r}")
            if len(self._skills) == MAX_SKILLS:
                raise ValueError(f"a provider has at most {MAX_SKILLS} skills: start another")
            self._skills[name] = Skill(
                name,
                handler,
                cost=cost,
                rate=rate,
                duration=duration,
                standing=bool(standing),
                posted=bool(posted),
                tags=check_tags(self._tags | check_tags(tags)),
                description=description,
                payload_schema=payload_schema,
                result_schema=result_schema,
                metered=metered,
            )
            return handler

        return register

    def set_bid(self, skill: str, cost: Cost, rate: float = 0) -> None:
        """Change a skill's bid, or bring back a withdrawn one. Safe to call from any thread.

        Bids that have answered a call stay as they are. A hire on the old standing bid is turned
        down, unpaid, if it pays less than the new one.

        Args:
            skill: One of this provider's skills.
            cost: As in `skill`.
            rate: As in `skill`.

        Raises:
            ValueError: There is no such skill, or an amount is out of range.
        """
        self._skill_named(skill).set_price(cost, rate)
        self._relist(skill)

    def withdraw_bid(self, skill: str) -> None:
        """Sell a skill no more until `set_bid`. Running hires go on. Safe to call from any thread.

        Raises:
            ValueError: There is no such skill.
        """
        self._skill_named(skill).price = None
        self._relist(skill)

    def step_back(self, seconds: float) -> None:
        """Start no new hire for a while, as after a 429. Safe to call from any thread.

        Running hires go on, and the market holds the pause against nobody.

        Raises:
            ValueError: `seconds` is negative, over 30 days, or no number.
        """
        if not (isinstance(seconds, int | float) and 0 <= seconds <= MAX_SECONDS):
            raise ValueError(f"seconds must be from 0 to {MAX_SECONDS:,}, not {seconds!r:.40}")
        if seconds and (session := self._session):
            on_loop(session.loop, session.places.step_back, seconds)

    @property
    def skills(self) -> tuple[str, ...]:
        """The names of the skills that it offers."""
        return tuple(self._skills)

    @property
    def in_flight(self) -> int:
        """Tasks with an open bid, running work or an unacknowledged message. 0 when idle."""
        return self._session.in_flight if self._session else 0

    def run(self) -> None:
        """Serve until SIGINT or SIGTERM, then drain. A second signal stops at once.

        It returns at once while `hedgebid run` imports the module, since that command serves it.

        Raises:
            NoMarket: The broker cannot be reached, or refuses the account.
            RuntimeError: An event loop is running in this thread.
        """
        if run_later.get():
            return
        if not logging.getLogger("hedgebid").hasHandlers():
            log_to_stderr()
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            pass
        else:
            raise RuntimeError("an event loop is running here: use `async with provider:`")
        # Not uvloop: handlers may rely on what only asyncio's own loop can do.
        asyncio.run(serve_until_stopped(self))

    def abort(self) -> None:
        """For tests: fall silent as in a crash, with no draining and no goodbye."""
        if self._session is not None:
            self._crashed = True
            self._session.abort()

    async def __aenter__(self) -> Self:
        if self._running:
            raise RuntimeError(f"{self.name} is already running")
        if not self._skills:
            raise ValueError(f"{self.name} has no skill: add one with @provider.skill(...)")
        transport, instance = self._connection.resolve("provider")
        # The market may still hold numbered messages of an earlier process with this address.
        sequence = 0 if self._connection.instance is None else time.time_ns() // 1_000_000
        threads = self._session.busy_threads if self._session and not self._crashed else []
        session = ProviderSession(transport, instance, self._skills, self._concurrency, sequence)
        self._session, self._running, self._crashed = session, True, False
        try:
            await session.start(threads)
        except BaseException:
            self._running = False
            await session.stop()
            raise
        session.log.info("ready", skills=list(self._skills))
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        assert self._session is not None
        try:
            if kind is None or issubclass(kind, Exception):
                await self._session.drain(self._drain_timeout)
        finally:
            self._running = False
            await self._session.stop()

    def _skill_named(self, name: str) -> Skill:
        if name not in self._skills:
            raise ValueError(f"{self.name} has no skill {name!r:.80}: it has {list(self._skills)}")
        return self._skills[name]

    def _relist(self, skill: str) -> None:
        if self._running and (session := self._session):
            on_loop(session.loop, session.listings.change, skill)
