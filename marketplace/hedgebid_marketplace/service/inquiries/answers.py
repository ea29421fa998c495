"""Takes each inquiry, keeps its account within the limits, and sends the answer."""

import asyncio
import bisect
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

from cachetools import TTLCache

from hedgebid_broker.errors import Refused
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import Inquiry, Message, encode
from hedgebid_broker.protocol.messages.inquiries import (
    CATALOG_PAGE,
    Appraisal,
    Appraise,
    Browse,
    Catalog,
    Describe,
    Description,
    Enquire,
    QuoteMessage,
)
from hedgebid_broker.protocol.payload import max_message_size
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.inbound.limits import RateLimit
from hedgebid_marketplace.service.inquiries import estimates
from hedgebid_marketplace.service.inquiries.bids import known_bid
from hedgebid_marketplace.service.inquiries.catalog import (
    RECENT_TASKS,
    Typical,
    read_typical,
    summarise,
)
from hedgebid_marketplace.service.inquiries.estimates import Prospect
from hedgebid_marketplace.service.inquiries.experience import Experience
from hedgebid_marketplace.service.inquiries.rounding import significant
from hedgebid_marketplace.service.view import MarketView
from hedgebid_marketplace.settings import SkillSettings
from hedgebid_marketplace.task import Offer, Task

# For each account. The same question again tells nothing new of a bid, so it counts for less.
QUOTES_AT_ONCE, QUOTES_A_SECOND, REPEAT_COST = 60, 2, 0.1
APPRAISALS_AT_ONCE, APPRAISALS_A_SECOND = 200, 20
_MOST_PENDING = 2 * CATALOG_PAGE
_SETTLING_PAUSE = 0.02
_FRESH_SECONDS = 10
_NO_BID = Offer(instance="", cost=0, duration=None, at=0)

log = get_logger("auctioneer")


class Inquiries:
    """Nothing here is stored: a question that gets no answer is asked again."""

    def __init__(
        self,
        tell: Callable[[Address, Message], None],
        refuse: Callable[[Address, str, str, str | None], object],
        market: MarketView,
        experience: Experience,
    ) -> None:
        self._tell = tell
        self._refuse = refuse
        self._market = market
        self._experience = experience
        self._pending: dict[tuple[Address, str], asyncio.Task[None]] = {}
        self._unanswered: Counter[str] = Counter()
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._quote_limit = RateLimit(rate=QUOTES_A_SECOND, burst=QUOTES_AT_ONCE)
        self._appraisal_limit = RateLimit(rate=APPRAISALS_A_SECOND, burst=APPRAISALS_AT_ONCE)
        self._reached = TTLCache[tuple[Address, str], bool](50_000, _FRESH_SECONDS, _now)
        self._asked = TTLCache[tuple[str, str, int], bool](10_000, 60, _now)
        self._typical = TTLCache[str, Typical](1_000, _FRESH_SECONDS, _now)
        self._appraisals = TTLCache[str, dict[str, Any]](512, _FRESH_SECONDS, _now)

    def notice(self, sender: Address, skill: str) -> None:
        """Note that the broker let an inquiry through, whichever auctioneer will answer it."""
        self._reached[sender, skill] = True

    def answer(self, sender: Address, skill: str | None, message: Inquiry) -> None:
        """Answer now or soon. `skill` is None for the presence topic."""
        key = sender, message.task
        if isinstance(message, Browse) != (skill is None):
            where = "the presence topic" if skill else "a skill's topic"
            self._refuse(sender, "malformed", f"send {message.kind} on {where}", message.task)
        elif key not in self._pending and self._unanswered[sender.name] < _MOST_PENDING:
            self._unanswered[sender.name] += 1
            work = self._prepare(sender, skill or "", message)
            task = self._pending[key] = asyncio.create_task(work)
            task.add_done_callback(lambda _: self._forget(key))

    async def close(self) -> None:
        """Drop the answers that are being prepared."""
        for task in self._pending.values():
            task.cancel()
        await asyncio.gather(*self._pending.values(), return_exceptions=True)

    def _forget(self, key: tuple[Address, str]) -> None:
        del self._pending[key]
        account = key[0].name
        self._unanswered[account] -= 1
        if not self._unanswered[account]:
            del self._unanswered[account]

    async def _prepare(self, sender: Address, skill: str, message: Inquiry) -> None:
        answer: Message
        try:
            while self._market.is_settling(skill or None):  # noqa: ASYNC110 (2 s at most)
                await asyncio.sleep(_SETTLING_PAUSE)
            if isinstance(message, Browse):
                answer = self._catalog(sender, message)
            elif isinstance(message, Describe):
                answer = await self._describe(skill, message)
            elif isinstance(message, Enquire):
                answer = await self._quote(sender.name, skill, message)
            else:
                answer = await self._appraise(sender.name, skill, message)
        except Refused as refusal:
            self._refuse(sender, refusal.code, refusal.detail, message.task)
        except Exception:
            log.exception("an inquiry could not be answered", skill=skill, kind=message.kind)
            detail = "the question could not be answered: see the auctioneer's log"
            self._refuse(sender, "unavailable", detail, message.task)
        else:
            self._tell(sender, answer)

    def _catalog(self, sender: Address, message: Browse) -> Catalog:
        names = sorted(skill for skill, live in self._market.live_skills().items() if live)
        first = bisect.bisect_right(names, message.after or "")
        page = tuple(names[first : first + CATALOG_PAGE])
        return Catalog(
            task=message.task,
            skills=page,
            more=first + CATALOG_PAGE < len(names),
            reached=tuple(skill for skill in page if (sender, skill) in self._reached),
        )

    async def _describe(self, skill: str, message: Describe) -> Description:
        market = self._market
        async with self._turn(skill):
            typical = self._typical.get(skill)
            if typical is None:
                typical = await market.in_store(read_typical, market.store, skill)
                # While there are few tasks each one matters, and the query is quick.
                if typical.tasks >= RECENT_TASKS // 2:
                    self._typical[skill] = typical
        settings = market.settings.skills.get(skill, SkillSettings())
        fields = summarise(market.listings(skill), settings)
        fields |= {"default_value": settings.value, "default_deadline": settings.deadline}
        if typical.tasks:
            fields |= {"typical_time": typical.seconds, "typical_price": typical.price}
        providers = len(market.live_skills().get(skill, ()))
        answer = Description(task=message.task, providers=providers, **fields)
        if len(encode(answer)) <= max_message_size(market.settings.max_payload):
            return answer
        note = "the schemas and tags are left out, since they exceed the market's max_payload"
        cut: dict[str, Any] = {"payload_schema": None, "result_schema": None, "tags": {}}
        return answer.model_copy(update=cut | {"conflicts": (note,)})

    async def _quote(self, account: str, skill: str, message: Enquire) -> QuoteMessage:
        question = account, skill, hash(message.model_dump_json(exclude={"task"}))
        cost = REPEAT_COST if question in self._asked else 1
        if not self._quote_limit.allows(account, _now(), cost):
            raise Refused(
                "rate_limited",
                f"{account} has asked for too many quotes: the limit is {QUOTES_AT_ONCE} at once "
                f"and then {QUOTES_A_SECOND} a second, so wait a moment and ask again",
            )
        self._asked[question] = True
        task = self._market.task_for(skill, account, message, message.size, message.stream)
        prospect = self._prospect(task)
        if obstacle := prospect.obstacle():
            fields = prospect.no_hire(obstacle)
        else:
            wait = self._market.queue_wait(skill)
            past = self._experience.like(task, idle=self._market.is_idle(skill))
            fields = await self._solve(skill, estimates.quote, prospect, wait, past)
        guessed = sum(bid.cost is None for bid in prospect.bids.values())
        return QuoteMessage(
            task=message.task, providers=len(prospect.bids), guessed=guessed, **fields
        )

    async def _appraise(self, account: str, skill: str, message: Appraise) -> Appraisal:
        if message.value is None or message.deadline is None or message.delay_cost:
            raise Refused(
                "malformed", "an appraisal needs a value and a deadline, and no delay_cost"
            )
        prospect = self._prospect(
            self._market.task_for(skill, account, message, message.size, False)
        )
        live = self._market.live_skills()
        rivals = {name for other in message.blind_to for name in live.get(other, ())}
        # The chain's own terms, with no default in their place and no time taken off.
        auction = replace(
            prospect.as_step(message.steps, message.branches, rivals),
            value=message.value,
            value_curve=message.value_curve,
            horizon=message.deadline,
        )
        obstacle = prospect.obstacle()
        key = repr((skill, message.branches, obstacle, replace(auction, key="", now=0)))
        if (fields := self._appraisals.get(key)) is None:
            if not self._appraisal_limit.allows(account, _now()):
                raise Refused("rate_limited", f"{account} has planned too many different chains")
            fields = {}
            if obstacle is None:
                fields = await self._solve(skill, estimates.appraise, auction, message.branches)
            if "surplus" not in fields:
                fields |= prospect.no_hire(obstacle or "not_worth_it")
            self._appraisals[key] = fields
        posted = auction.rules.mechanism == "posted"
        max_price = None if posted else prospect.max_price
        ample = prospect.ample_price(rivals)
        known = [bid.cost for bid in prospect.bids.values() if bid.cost is not None]
        least = significant(min(known)) if posted and known else None
        return Appraisal(
            task=message.task, max_price=max_price, ample_price=ample, least_price=least, **fields
        )

    def _prospect(self, task: Task) -> Prospect:
        skill = task.skill
        listings, recent = self._market.listings(skill), self._market.recent_bids(skill)
        bids = {}

        def admit(address: Address) -> Offer:
            listing, last = listings.get(address), recent.get(address.name)
            bids[address.name] = known_bid(listing, last, task.size)
            return _NO_BID

        auction = self._market.auction_input(task, admit)
        return Prospect(skill, auction, bids)

    async def _solve(
        self, skill: str, call: Callable[..., dict[str, Any]], *arguments: Any
    ) -> dict[str, Any]:
        # One at a time, so that a task's auction never waits behind a row of questions.
        async with self._turn(skill):
            fields: dict[str, Any] = await self._market.in_solver(
                skill, call, self._market.pricer(skill), *arguments
            )
        return fields

    def _turn(self, skill: str) -> asyncio.Lock:
        return self._turns.setdefault(skill, asyncio.Lock())


def _now() -> float:
    return asyncio.get_running_loop().time()
