"""Checks of what a provider's hello says that it can do. Each raises Violation.

From here on the examiner plays an auctioneer that has every feature. A provider with a standing
bid then hears no calls, so these checks never wait for the answer to one unless it bids.
"""

import asyncio
import itertools
from collections.abc import Awaitable, Callable
from typing import Any

from hedgebid.tools.conformance.examiner import Examiner, Violation
from hedgebid_broker.protocol import features
from hedgebid_broker.protocol import messages as m

_ANSWER = m.Result | m.Failure
# Filling a provider makes it do its real work that many times.
_MOST_PLACES = 4
_QUIET_SECONDS = 1.5


class Inapplicable(Exception):
    """The provider makes no use of what a check is about, so the check is not reported."""


async def listing(market: Examiner) -> None:
    """Repeats its listing until it is listed, and sends it again when asked."""
    market.acknowledges_listings = False
    try:
        since = await _upgrade(market)
        first = await market.expect(m.Listing, None, since, "it sent no `listing`")
        await market.expect(m.Listing, None, since, "it did not repeat its `listing`", count=2)
    finally:
        market.acknowledges_listings = True
    market.send(m.Listed(skill=market.skill, sequence=first.sequence))
    since = await _catch_up(market)
    await asyncio.sleep(_QUIET_SECONDS)
    if any(each.message == first for each in market.find(m.Listing, None, since)):
        raise Violation("it still repeats its `listing` after `listed`")
    since = market.send(m.Listed(skill=market.skill, sequence=0))
    await market.expect(m.Listing, None, since, "a `listed` with sequence 0 got no `listing`")


async def standing_bid(market: Examiner) -> None:
    """Starts a hire that no call came before, but not one that pays less than its bid."""
    await _upgrade(market)
    if not _standing(market):
        raise Inapplicable
    task, terms = await _offer(market)
    await _start(market, task, **terms)
    market.clear_up()
    task, terms = await _offer(market)
    if terms["bid"] > 0:
        low = terms["bid"] / 2
        answer = await _hire(market, task, **terms | {"bid": low, "payment": low})
        if getattr(answer, "cause", None) != "stale":
            raise Violation("a hire that pays less than its bid got no `decline` as `stale`")


async def places(market: Examiner) -> str | None:
    """Bids when full, declines as busy, says when it has room, and takes only a later attempt."""
    await _upgrade(market)
    task, terms = await _offer(market)
    count = market.places
    if count is None:
        raise Violation("its bid on a call with `queues` has no `places`")
    if count > _MOST_PLACES:
        return f"it was not filled: for that, start it with at most {_MOST_PLACES} places"
    if market.work_time < 1:
        return "it was not filled: for that, give a --payload that takes over a second"
    waiting = [await _offer(market) for _ in range(count)]
    for other, other_terms in waiting:
        await _start(market, other, **other_terms)
    market.tell(m.Release, (await _offer(market))[0])
    answer = await _hire(market, task, **terms)
    if not isinstance(answer, m.Decline):
        raise Violation(f"it started more hires at once than its {count} `places`")
    if (answer.cause, answer.attempt) != ("busy", 1):
        raise Violation("when full, its `decline` lacks `cause: busy` or the hire's `attempt`")
    since = market.tell(m.Cancel, waiting[0][0])
    await market.expect(m.Room, None, since, "it sent no `room` once a place was free again")
    if not isinstance(await _hire(market, task, **terms), m.Decline):
        raise Violation("it started an attempt that it had declined")
    await _start(market, task, **terms | {"attempt": 2})
    return None


async def charge(market: Examiner) -> None:
    """Says when a metered hire has ended, so that its task can be settled."""
    await _upgrade(market)
    task, terms = await _offer(market)
    hired = market.mark
    if not getattr(await _start(market, task, **terms), "metered", False):
        raise Inapplicable
    market.tell(m.Cancel, task)
    ends = market.now + market.options.timeout
    for count in itertools.count(1):
        entry = await market.wait(m.Stopped | _ANSWER, task, hired, ends - market.now, count)
        if entry is None:
            raise Violation("after a cancel, no `stopped` said that its metered work has ended")
        if not getattr(entry.message, "metered", False):
            return


async def stream(market: Examiner) -> str | None:
    """Sends its chunks in order, within the limit, and again until they are acknowledged."""
    await _upgrade(market)
    task, terms = await _offer(market, stream=True)
    since = market.mark
    await _start(market, task, **terms)
    answer = await market.wait(m.Chunks | _ANSWER, task, since, market.options.deadline)
    if answer is None or not isinstance(answer.message, m.Chunks):
        raise Inapplicable
    received, limit, repeated, last = 0, m.STREAM_WINDOW, False, False
    for count in itertools.count(1):
        entry = await market.wait(m.Chunks | _ANSWER, task, since, market.options.deadline, count)
        if entry is None:
            missing = "its `result`" if last else "its end" if repeated else "a repeat of chunk 0"
            raise Violation(f"its stream fell silent before {missing}")
        if not isinstance(sent := entry.message, m.Chunks):
            break
        if sent.first > received:
            raise Violation(f"its chunks skip from number {received} to {sent.first}")
        if (end := sent.first + len(sent.items)) > limit:
            raise Violation(f"it sent {end} chunks, past the limit of {limit}")
        received, last = max(received, end), last or sent.last
        # The first acknowledgement is held back, as if the chunks had been lost.
        if repeated := repeated or (count > 1 and sent.first == 0):
            limit = received + m.STREAM_WINDOW
            market.send(m.Ack(task=task, received=received, limit=limit))
    if isinstance(sent, m.Failure):
        return f"its work failed ({sent.error!r:.200}): try another --payload"
    if not (repeated and last):
        raise Violation("it sent its `result` before its last chunk was acknowledged")
    if sent.chunks != received:
        raise Violation(f"it sent {received} chunks, and its `result` does not give that number")
    return None


NEEDS: dict[Callable[[Examiner], Awaitable[str | None]], str] = {
    listing: features.LISTINGS,
    standing_bid: features.LISTINGS,
    places: features.PLACES,
    charge: features.CHARGES,
    stream: features.STREAMS,
}
"""The feature that a hello must name for each check to apply."""


async def _upgrade(market: Examiner) -> int:
    since = market.mark
    if not market.features:
        market.features = features.OF_AUCTIONEER
        market.send(m.RollCall())
        await market.expect(m.Hello, None, since, "a `roll_call` got no `hello`")
        await _catch_up(market)
    return since


async def _catch_up(market: Examiner) -> int:
    task = market.new_task()
    await market.expect(m.Stopped, task, market.tell(m.Cancel, task), "a cancel got no `stopped`")
    return market.mark


def _standing(market: Examiner) -> m.StandingBid | None:
    listings = market.find(m.Listing, None, 0)
    return listings[-1].message.standing if listings else None


async def _offer(market: Examiner, **call: Any) -> tuple[str, dict[str, Any]]:
    """A new task that it has a bid on, standing or called, and the fields of its first hire."""
    terms = {"attempt": 1, **call}
    if standing := _standing(market):
        task = market.new_task()
        market.places = market.find(m.Listing, None, 0)[-1].message.places
        bid = standing.base + standing.rate * market.options.payload.size
        return task, terms | {"bid": bid, "call": market.about(m.Call, task, queues=True, **call)}
    offer = await market.bid(queues=True, **call)
    market.places = offer.places
    return offer.task, terms


async def _hire(market: Examiner, task: str, **terms: Any) -> Any:
    since = market.tell(m.Hire, task, **terms)
    answers = m.Started | m.Decline | m.Chunks | _ANSWER
    return await market.expect(answers, task, since, "a hire got no answer")


async def _start(market: Examiner, task: str, **terms: Any) -> Any:
    answer = await _hire(market, task, **terms)
    if isinstance(answer, m.Decline):
        raise Violation(f"it declined a hire that it had a place for ({answer.reason!r})")
    market.tell(m.Payment, task)
    return answer
