"""The agent that sells skills."""

import asyncio
import logging
import math
from collections.abc import Callable
from typing import Any, Self, TypeVar

from hedgebid_agents.connection import Connection
from hedgebid_agents.provider.session import Bidder
from hedgebid_agents.provider.skill import Cost, Duration, Skill
from hedgebid_agents.signals import serve_until_stopped
from hedgebid_broker.logs import log_to_stderr
from hedgebid_broker.protocol.messages.presence import MAX_SKILLS
from hedgebid_broker.protocol.topics import check_id
from hedgebid_broker.transport import Transport

Handler = TypeVar("Handler", bound=Callable[..., Any])


class Provider:
    """Bids on tasks and does those that it is hired for.

        provider = Provider("ocr-1")

        @provider.skill("ocr", cost=0.02, duration=1.5)
        async def ocr(page: Page) -> str: ...

        provider.run()  # or: async with provider

    `concurrency` limits open bids and running hires together; a full provider passes.
    On leaving, it honours them for up to `drain_timeout` seconds, unless it is cancelled.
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
    ) -> None:
        if not isinstance(concurrency, int) or concurrency < 1:
            raise ValueError(f"concurrency must be a whole number from 1, not {concurrency!r}")
        if not 0 <= drain_timeout < math.inf:
            raise ValueError(f"drain_timeout must be 0 or more seconds, not {drain_timeout!r}")
        self.name = check_id(name, "the provider's name")
        self._connection = Connection(name, url, password, instance, transport)
        self._concurrency = concurrency
        self._drain_timeout = drain_timeout
        self._skills: dict[str, Skill] = {}
        self._bidder: Bidder | None = None
        self._running = False

    def skill(
        self, name: str, *, cost: Cost, duration: Duration = None
    ) -> Callable[[Handler], Handler]:
        """Offer the decorated function, async or blocking, as a skill.

        `cost` is what one hire costs you, or a function of the `Call` that returns that, or None
        to pass. `duration` is your median in seconds, a distribution as in a market file, or a
        function of the `Call`. The function takes the payload, and optionally a `Job`; its
        annotations convert the payload and the result.
        """
        check_id(name, "the skill")

        def register(handler: Handler) -> Handler:
            if self._running:
                raise RuntimeError(f"add the skill {name!r} before the provider starts")
            if name in self._skills:
                raise ValueError(f"{self.name} already has a handler for the skill {name!r}")
            if len(self._skills) == MAX_SKILLS:
                raise ValueError(f"a provider has at most {MAX_SKILLS} skills: start another")
            self._skills[name] = Skill(handler, cost, duration)
            return handler

        return register

    @property
    def in_flight(self) -> int:
        """Tasks with an open bid, running work or an unacknowledged message. 0 when idle."""
        return self._bidder.in_flight if self._bidder else 0

    def run(self) -> None:
        """Serve until SIGINT or SIGTERM, then drain. A second signal stops at once."""
        if not logging.getLogger("hedgebid").hasHandlers():
            log_to_stderr()
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            pass
        else:
            raise RuntimeError("an event loop is running here: use `async with provider:`")
        asyncio.run(serve_until_stopped(self))

    def abort(self) -> None:
        """For tests: fall silent as in a crash, with no draining and no goodbye."""
        if self._bidder is not None:
            self._bidder.abort()

    async def __aenter__(self) -> Self:
        if self._running:
            raise RuntimeError(f"{self.name} is already running")
        if not self._skills:
            raise ValueError(f"{self.name} has no skill: add one with @provider.skill(...)")
        transport, instance = self._connection.resolve("provider")
        bidder = self._bidder = Bidder(transport, instance, self._skills, self._concurrency)
        self._running = True
        try:
            await bidder.start()
        except BaseException:
            self._running = False
            await bidder.stop()
            raise
        bidder.log.info("ready", skills=list(self._skills))
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        assert self._bidder is not None
        try:
            if kind is None or issubclass(kind, Exception):
                await self._bidder.drain(self._drain_timeout)
        finally:
            self._running = False
            await self._bidder.stop()
