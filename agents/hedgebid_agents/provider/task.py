"""A provider's part in one task, from the call for bids to the last acknowledgement."""

import asyncio
import threading
from typing import TYPE_CHECKING, Any

from hedgebid_agents import tracing
from hedgebid_agents.link import as_text
from hedgebid_agents.provider.job import Job, JobFailed
from hedgebid_agents.provider.skill import Skill
from hedgebid_agents.timing import Repeater
from hedgebid_agents.user_code import describe
from hedgebid_agents.values import encode_within
from hedgebid_broker.protocol.messages import (
    Bid,
    Call,
    Decline,
    Failure,
    Hire,
    Pass,
    Result,
    Started,
    encode,
)

if TYPE_CHECKING:
    from hedgebid_agents.provider.session import Bidder

# How long after the deadline a payment is still claimed from a silent market.
_CLAIM_SECONDS = 3600


class Deal:
    """Holds one slot of capacity until it loses or its work ends."""

    def __init__(self, bidder: "Bidder", skill: Skill, call: Call) -> None:
        self._bidder = bidder
        self._skill = skill
        self._call = call
        self.task = call.task
        self.started = False
        self._bid: Bid | None = None
        self._unpaid = False
        self._answer: bytes | None = None
        self._running: asyncio.Task[Any] | None = None
        self._cancelled: threading.Event | None = None
        self._repeater = Repeater()
        self._ends = bidder.loop.time() + call.deadline
        self._timer = bidder.loop.call_later(call.deadline, self._expire)

    def open(self) -> None:
        if self._skill.has_fixed_bid:
            self._offer(self._skill.fixed_bid(self._call))
        else:
            self._running = self._bidder.code.spawn(self._price())

    def repeat(self) -> None:
        if self._bid is not None:
            self._send(self._bid)
        if self._unpaid:
            self._send(Started(task=self.task))
        if self._answer is not None:
            self._send(self._answer)

    def ask_if_still_wanted(self) -> None:
        """The market answers `started` with the payment again, and with any cancel it has sent."""
        if self.started and self._running:
            self._unpaid = True
            self._repeater.start(self.repeat, 0.5, 30)

    def on_call(self) -> None:
        if self._bid is not None:
            self._send(self._bid)

    def on_hire(self, hire: Hire) -> None:
        if self.started:
            self._send(Started(task=self.task))
            return
        now = self._bidder.loop.time()
        self._ends = min(self._ends, now + hire.deadline)
        if self._bid is None:
            self._decline("this process did not bid")
        elif now >= self._ends:
            self._decline("the hire came after the deadline")
        else:
            try:
                payload = self._skill.payload.read(hire.payload)
            except ValueError as error:
                self._decline(f"the payload {error}")
            except Exception as error:  # From a validator in the user's model.
                self._decline(f"the payload could not be read: {describe(error)}")
            else:
                self._start(hire, payload)

    def on_payment(self, amount: float) -> None:
        if self._unpaid:
            self._unpaid = False
            self._bidder.log.debug("paid", task=self.task, amount=amount)
            self._close_if_done()

    def on_release(self) -> None:
        # While work runs a release can only be a stray answer to a bid: a cancel ends work.
        if not (self.started and self._running):
            self._drop()

    def on_cancel(self, reason: str, void: bool) -> None:
        if self.started and self._running:
            self._bidder.log.info("cancelled", task=self.task, reason=reason)
        self._unpaid &= not void
        self._drop()

    def on_refusal(self, code: str) -> None:
        if code not in ("malformed", "too_large"):
            return
        if not self.started:
            self.close()
        elif code == "too_large" and self._answer is not None:
            self._answer = encode(Failure(task=self.task, error="the result is too large"))

    def close(self) -> None:
        self._unpaid = False
        self._drop()

    async def _price(self) -> None:
        try:
            # No release comes for a bid that was never sent, so a hung price must end itself.
            async with asyncio.timeout(self._call.window + 1):
                bid = await self._skill.price(self._call, self._bidder.code)
        except Exception as error:
            self._bidder.log.exception("no price", task=self.task, cause=describe(error))
            bid = None
        if self._running is None:
            return
        self._running = None
        if bid is None:
            self._send(Pass(task=self.task))
            self.close()
        else:
            self._offer(bid)

    def _offer(self, bid: Bid) -> None:
        self._bid = bid
        self._repeater.start(self.repeat, 1, 60)
        self._send(bid)

    def _decline(self, reason: str) -> None:
        self._bidder.log.warning("declined", task=self.task, reason=reason)
        self._send(Decline(task=self.task, reason=as_text(reason)))
        self.close()

    def _start(self, hire: Hire, payload: Any) -> None:
        bidder = self._bidder
        self.started = self._unpaid = True
        self._bid = None
        self._timer.cancel()
        self._timer = bidder.loop.call_later(self._ends - bidder.loop.time(), self._expire)
        self._repeater.start(self.repeat, 0.5, 30)
        self._send(Started(task=self.task))
        bidder.log.info("hired", task=self.task, skill=hire.skill, payment=hire.payment)
        parent = tracing.headers_of(hire.trace)
        span = tracing.Span(f"provide {hire.skill}", "SERVER", parent, self.task)
        arguments = [payload]
        if self._skill.wants_job:
            self._cancelled = threading.Event()
            job = Job(
                task=self.task,
                skill=hire.skill,
                payment=hire.payment,
                max_result=hire.max_result,
                description=self._call.description,
                task_class=self._call.task_class,
                trace=span.headers,
                _ends=self._ends,
                _clock=bidder.loop.time,
                _cancelled=self._cancelled,
            )
            arguments.append(job)
        self._running = bidder.code.spawn(self._work(arguments, hire.max_result, span))
        self._running.add_done_callback(lambda work: self._on_work_ended(work, span))

    async def _work(self, arguments: list[Any], max_result: int, span: tracing.Span) -> bytes:
        with span.current():
            value = await self._bidder.code.call(self._skill.handler, *arguments)
        try:
            result = self._skill.result.write(value)
            return encode_within(Result(task=self.task, result=result), result, max_result)
        except ValueError as error:
            raise JobFailed(f"the result {error}") from None

    def _on_work_ended(self, work: asyncio.Task[bytes], span: tracing.Span) -> None:
        log = self._bidder.log
        self._bidder.slots.discard(self)
        error = JobFailed("the handler was interrupted") if work.cancelled() else work.exception()
        if self._running is None:
            span.end("cancelled", failed=False)
            return
        self._running = None
        span.end("failed" if error else "answered", failed=error is not None)
        if error is None:
            self._answer = work.result()
            log.info("answered", task=self.task)
        else:
            expected = isinstance(error, JobFailed)
            cause = as_text(error if expected else describe(error))
            self._answer = encode(Failure(task=self.task, error=cause))
            log.warning("failed", task=self.task, cause=cause, exc_info=None if expected else error)
        self._repeater.start(self.repeat, 0.5, 30)
        self._send(self._answer)

    def _expire(self) -> None:
        if self.started:
            self._timer = self._bidder.loop.call_later(_CLAIM_SECONDS, self.close)
        if self._answer is None:
            self.on_cancel("deadline", void=False)

    def _drop(self) -> None:
        """Give up all but the claim to a payment."""
        if self._running is not None:
            if self._cancelled is not None:
                self._cancelled.set()
            self._running.cancel()
        self._running = self._bid = self._answer = None
        if not self.started:  # Otherwise the slot is free once the handler has really ended.
            self._bidder.slots.discard(self)
        self._close_if_done()

    def _close_if_done(self) -> None:
        if not (self._unpaid or self._running or self._answer):
            self._timer.cancel()
            self._repeater.stop()
            self._bidder.forget(self)

    def _send(self, message: Bid | Pass | Started | Decline | bytes) -> None:
        self._bidder.send(self._call.skill, message)
