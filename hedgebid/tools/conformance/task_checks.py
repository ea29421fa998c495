"""Checks of a provider's part in a task. Each raises Violation, or may return a remark."""

import asyncio

from pydantic import ValidationError

from hedgebid.tools.conformance.examiner import Examiner, Violation
from hedgebid_broker.protocol import messages as m

_ANSWER = m.Result | m.Failure
_MOST_BIDS = 64
_SHORT_DEADLINE = 1.0


async def bid(market: Examiner) -> None:
    """Bids on a call."""
    offer = await market.bid()
    if isinstance(offer.duration, dict):
        # Slow to import, as it needs the numerical stack.
        from hedgebid_marketplace.service.dispatch.pricing import declared_duration

        try:
            declared_duration(offer.duration)
        except ValueError as error:
            cause = m.explain(error) if isinstance(error, ValidationError) else error
            raise Violation(f"the `duration` of its bid cannot be read: {cause}") from None


async def repeated_call(market: Examiner) -> None:
    """Answers a repeated call with the same bid."""
    first = await market.bid()
    since = market.tell(m.Call, first.task)
    again = await market.expect(m.Bid | m.Pass, first.task, since, "a repeated call got no bid")
    if again != first:
        raise Violation("it answered a repeated call differently: keep the bid and send it again")


async def hire(market: Examiner) -> str | None:
    """Confirms a hire, then sends a result or a failure."""
    task, since = await market.start()
    started = market.now
    market.tell(m.Payment, task)
    answer = await market.answer(task, since)
    market.work_time = max(0.0, answer.at - started)
    if isinstance(answer.message, m.Failure):
        return f"its work failed ({answer.message.error!r:.200}): try another --payload"
    try:
        answer.message.result.to_bytes()
    except ValueError:
        raise Violation(
            "its result has the type `bytes`, and is not padded standard base64"
        ) from None
    return None


async def repeated_hire(market: Examiner) -> None:
    """Confirms every copy of a hire, and does the work once."""
    task, since = await market.start()
    market.tell(m.Payment, task)
    # Half way, so that a second run would end well after the first.
    await asyncio.sleep(market.work_time / 2)
    await _hire_again(market, task, "while it works")
    await market.answer(task, since)
    market.tell(m.Release, task)
    released = await market.catch_up()
    await _hire_again(market, task, "after its result")
    await asyncio.sleep(1.5 * market.work_time)
    await market.catch_up()
    market.forbid(
        _ANSWER, task, released, "it answered again after the release: the work ran twice"
    )


async def _hire_again(market: Examiner, task: str, when: str) -> None:
    since = market.tell(m.Hire, task)
    await market.expect(m.Started, task, since, f"a hire repeated {when} got no `started`")


async def lost_messages(market: Examiner) -> None:
    """Repeats its bid, confirmation and result until they are answered."""
    since = market.mark
    task = (await market.bid()).task
    await market.expect(m.Bid, task, since, "it did not repeat an unanswered `bid`", count=2)
    since = market.tell(m.Hire, task)
    await market.expect(m.Started, task, since, "it did not repeat `started` while unpaid", count=2)
    await market.answer(task, since)
    await market.expect(_ANSWER, task, since, "it did not repeat an unanswered result", count=2)


async def acknowledgement(market: Examiner) -> None:
    """Stops repeating once it is paid and released."""
    task, since = await market.start()
    await market.answer(task, since)
    market.tell(m.Payment, task)
    market.tell(m.Release, task)
    since = await market.catch_up()
    await asyncio.sleep(1.5)
    market.forbid(m.Started, task, since, "it still repeats `started` after its `payment`")
    market.forbid(
        m.Bid | _ANSWER, task, since, "it still repeats its bid or result after `release`"
    )


async def cancel(market: Examiner) -> str | None:
    """Stops on a cancel, and answers every copy."""
    task, hired = await market.start()
    market.tell(m.Payment, task)
    for which in "a cancel", "a repeated cancel":
        since = market.tell(m.Cancel, task)
        stopped = await market.expect(m.Stopped, task, since, f"{which} got no `stopped`")
        if not stopped.started:
            raise Violation(
                f"{which} of work that had begun got `started: false`, which voids its pay"
            )
    since, too_quick = market.mark, market.find(_ANSWER, task, hired)
    await asyncio.sleep(1.5 * market.work_time)
    await market.catch_up()
    market.forbid(
        _ANSWER, task, since, "it sent a result after `stopped`: the work was not stopped"
    )
    return "the work ended before the cancel came: try a slower --payload" if too_quick else None


async def cancel_before_hire(market: Examiner) -> None:
    """Never starts a hire that its cancel has overtaken."""
    task = (await market.bid()).task
    await _cancel_unstarted(market, task)
    await _hire_in_vain(market, task, "came after its cancel")


async def unknown_task(market: Examiner) -> None:
    """Answers a cancel and declines a hire of a task that it never bid on."""
    await _cancel_unstarted(market, market.new_task())
    await _hire_in_vain(market, market.new_task(), "it never bid on")


async def late_hire(market: Examiner) -> str | None:
    """Declines a hire that comes after the call's deadline."""
    # Room first, so that the pass below can only be about the deadline.
    market.tell(m.Release, (await market.bid()).task)
    await market.catch_up()
    task = market.new_task()
    since = market.tell(m.Call, task, deadline=_SHORT_DEADLINE, window=_SHORT_DEADLINE)
    entry = await market.wait(m.Bid | m.Pass, task, since, _SHORT_DEADLINE + 1)
    if entry is None or isinstance(entry.message, m.Pass):
        return f"not tried: it does not bid on a deadline of {_SHORT_DEADLINE:g} s"
    await asyncio.sleep(_SHORT_DEADLINE + 0.2)
    await _hire_in_vain(market, task, "came after the deadline in its call")
    return None


async def capacity(market: Examiner) -> str | None:
    """Frees a bid's place on a release or a cancel."""
    for ending in m.Release, m.Cancel:
        tasks = [(await market.bid()).task]
        while len(tasks) < _MOST_BIDS:
            task = market.new_task()
            since = market.tell(m.Call, task)
            answer = await market.expect(m.Bid | m.Pass, task, since, "it did not answer a call")
            if isinstance(answer, m.Pass):
                break
            tasks.append(task)
        else:
            return f"not tried: it took {_MOST_BIDS} bids and still had room"
        if not answer.busy:
            raise Violation("it passed when full without `busy: true`, so the call is not repeated")
        for task in tasks:
            market.tell(ending, task)
        try:
            market.tell(m.Release, (await market.bid()).task)
        except Violation:
            kind = ending.model_fields["kind"].default
            raise Violation(f"it was still full after a `{kind}` of each of its bids") from None
    return None


async def _cancel_unstarted(market: Examiner, task: str) -> None:
    since = market.tell(m.Cancel, task)
    stopped = await market.expect(m.Stopped, task, since, "a cancel with no hire got no `stopped`")
    if stopped.started:
        raise Violation("its `stopped` has `started: true` for work that it was never hired for")


async def _hire_in_vain(market: Examiner, task: str, flaw: str) -> None:
    since = market.tell(m.Hire, task)
    silence = f"a hire that {flaw} got no `decline`"
    if not isinstance(
        await market.expect(m.Decline | m.Started | _ANSWER, task, since, silence), m.Decline
    ):
        raise Violation(f"it started a hire that {flaw}")
