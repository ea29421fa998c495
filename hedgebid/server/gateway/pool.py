"""Consumers that stay logged in between requests, since a login costs the broker a hash."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from cachetools import LRUCache, TTLCache

from hedgebid.server.gateway.callers import Caller, CallerTransport
from hedgebid.server.gateway.pacing import SubmissionPacer
from hedgebid_agents import Consumer
from hedgebid_agents.ids import new_id
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages.inquiries import Describe, Description
from hedgebid_broker.protocol.messages.terms import Tag
from hedgebid_broker.transport.mqtt.failures import TurnedAway
from hedgebid_marketplace.service.inbound.limits import RateLimit
from hedgebid_marketplace.web.problems import HttpProblem

MOST_CALLERS = 128
MOST_LOGINS_AT_ONCE = 16
# Bounds how long a revoked password works on a broker that leaves its connections open.
LOG_IN_EVERY = 60.0
CHALLENGE = {"WWW-Authenticate": 'Basic realm="hedgebid", charset="UTF-8"'}
RETRY = {"Retry-After": "1"}

_MODELS_FOR = 1.0

log = get_logger("gateway")


class Session:
    """One login of one caller."""

    def __init__(self, caller: Caller) -> None:
        self.transport = CallerTransport(caller)
        self.consumer = Consumer(transport=self.transport)
        self.pacer = SubmissionPacer()
        self.users = 0
        self.opened: asyncio.Future[HttpProblem | None] = asyncio.Future()
        self.retired = asyncio.Event()
        self.unused = asyncio.Event()
        self.caller = caller
        self._allowed: LRUCache[str, bool] = LRUCache(1024)
        self._asking = asyncio.Lock()
        self._models: TTLCache[str, tuple[Tag, ...]] = TTLCache(1024, _MODELS_FOR)

    async def models_of(self, skill: str) -> tuple[Tag, ...]:
        """The values of the tag `model` among the skill's providers, at most a second ago."""
        async with self._asking:
            if (models := self._models.get(skill)) is None:
                market = self.consumer._usable_session()
                answer = await market.inquire(skill, Describe(task=new_id()))
                assert isinstance(answer, Description)
                if models := answer.tags.get("model", ()):
                    self._models[skill] = models
        return models or ()

    def check_may_outsource(self, skill: str) -> None:
        if skill not in self._allowed and (missing := self.caller.lacks(skill)):
            raise forbidden(missing)
        self._allowed[skill] = True


class Pool:
    def __init__(self) -> None:
        self._current: dict[Caller, Session] = {}
        self._running: dict[Session, asyncio.Task[None]] = {}
        self._log_lines = RateLimit(rate=1, burst=20)

    @contextlib.asynccontextmanager
    async def session(self, caller: Caller) -> AsyncIterator[Session]:
        session = self._current.pop(caller, None)
        # A broker cuts the connection of a revoked account, so after a cut it must log in anew.
        if session and session.transport.was_cut:
            session.retired.set()
        if session is None or session.retired.is_set():
            session = self._start(caller)
        self._current[caller] = session
        session.users += 1
        session.unused.clear()
        try:
            if problem := await asyncio.shield(session.opened):
                raise problem
            yield session
        finally:
            session.users -= 1
            if not session.users:
                session.unused.set()

    async def close(self) -> None:
        """Withdraws nothing, so a repeated request finds its task after a restart."""
        for session, task in self._running.items():
            session.consumer.abort()
            task.cancel()
        await asyncio.gather(*self._running.values(), return_exceptions=True)

    def _start(self, caller: Caller) -> Session:
        logins = sum(not session.opened.done() for session in self._running)
        # A long stream keeps a retired session open, so callers are counted and not sessions.
        others = {s.caller for s in self._running if s.users or not s.retired.is_set()} - {caller}
        if logins >= MOST_LOGINS_AT_ONCE or (len(others) >= MOST_CALLERS and not self._evict()):
            raise HttpProblem(
                503, "unavailable", "too many accounts are logging in: try again", RETRY
            )
        session = Session(caller)
        self._running[session] = asyncio.create_task(self._run(caller, session))
        return session

    def _evict(self) -> bool:
        for session in self._current.values():
            if not session.users and not session.retired.is_set():
                session.retired.set()
                return True
        return False

    async def _run(self, caller: Caller, session: Session) -> None:
        problem = HttpProblem(503, "unavailable", "the market is not answering: try again", RETRY)
        try:
            if missing := caller.lacks():
                problem = forbidden(missing)
                return
            async with session.consumer:
                session.opened.set_result(None)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(session.retired.wait(), LOG_IN_EVERY)
                session.retired.set()
                await session.unused.wait()
        except (NoMarket, OSError) as error:
            if self._log_lines.allows(None, asyncio.get_running_loop().time()):
                log.info("login failed", account=caller.name, cause=str(error))
            problem = _refusal(error) or problem
        finally:
            if not session.opened.done():
                session.opened.set_result(problem)
            session.retired.set()
            del self._running[session]
            if self._current.get(caller) is session:
                del self._current[caller]


def _refusal(error: Exception) -> HttpProblem | None:
    """In our own words, since the broker's address is no business of a stranger."""
    if isinstance(error, TurnedAway) and "password" in str(error):
        detail = "the account or password is wrong: check them, or ask the operator for new ones"
        return HttpProblem(401, "unauthorized", detail, CHALLENGE)
    return forbidden("the role `consumer`") if "does not let" in str(error) else None


def forbidden(missing: str) -> HttpProblem:
    return HttpProblem(403, "forbidden", f"this account lacks {missing}: ask the operator for it")
