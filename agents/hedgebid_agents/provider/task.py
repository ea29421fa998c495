"""A provider's part in one task, from the call for bids to the last acknowledgement.

    call ──> pricing ──> bid ──hire──> waiting ──place──> working ──> ending ──> closed
                │         │ ^             │                  │          ^
               pass       │ └────busy─────┘                  └──cancel──┘
                          └──release──> shelved, where a later hire or call finds it

A standing bid has no call, and joins at the hire. On a market that does not count places, the bid
takes its place at the call, so a hire never waits, and a release closes the task.

Any message may be lost, doubled or late. Three rules make that safe. The work starts at most
once. An attempt that was declined never starts. A cancel closes the task to every hire.
"""

import asyncio
import contextvars
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from structlog.stdlib import BoundLogger

from hedgebid_agents import tracing
from hedgebid_agents.lending import current_lender
from hedgebid_agents.link import as_text
from hedgebid_agents.provider.chunks import ChunkSender
from hedgebid_agents.provider.job import BadRequest, Job, JobFailed
from hedgebid_agents.provider.pacing import Allowance, Reporter
from hedgebid_agents.provider.places import Place, Places
from hedgebid_agents.provider.skill import Skill
from hedgebid_agents.provider.threads import HandlerThread, clock_for_threads, on_loop
from hedgebid_agents.provider.work import Work
from hedgebid_agents.timing import Repeater
from hedgebid_agents.user_code import UserCode, describe
from hedgebid_agents.values import encode_within
from hedgebid_broker.protocol.features import CHARGES
from hedgebid_broker.protocol.messages import (
    Ack,
    Bid,
    Call,
    Charge,
    Decline,
    Failure,
    Hire,
    Message,
    Pass,
    ProgressReport,
    Result,
    Started,
    Stopped,
    encode,
)
from hedgebid_broker.protocol.money import as_amount, millionths_up
from hedgebid_broker.protocol.payload import Payload

# How long a hire waits for a place. The cancel that frees one may be just behind it.
_PLACE_SECONDS = 0.1
# A result implies `started`, so a standing hire that is over by then saves a message.
_CONFIRM_SECONDS = 0.002
_QUICK_SECONDS = 0.02
# How long `stopped` waits for cancelled work to end, so that one message can say everything.
_STOP_SECONDS = 0.1
# How long after the deadline a payment is still claimed from a silent market.
_CLAIM_SECONDS = 3600
# A reader acknowledges every few seconds, even if it has no room.
_READER_SECONDS = 120
# So many payments that do not show a charge mean that the task was settled without it.
_CHARGE_ANSWERS = 6
_ROUNDING = 5e-7

_State = Literal["pricing", "bid", "waiting", "working", "ending", "closed"]


@dataclass(slots=True)
class Offer:
    """What a hire needs of the call. It is small, since thousands are kept after their release."""

    task: str
    skill: Skill
    ends: float
    description: str | None
    task_class: str | None
    size: float | None
    cost: float | None = None
    """What was bid, once it has been."""
    duration: Any = None
    declined: tuple[int, str, str] | None = None
    """The last attempt that was declined, with the cause and the reason."""

    @classmethod
    def of(cls, call: Call, skill: Skill, now: float) -> "Offer":
        ends = now + call.deadline
        return cls(call.task, skill, ends, call.description, call.task_class, call.size)


@dataclass(kw_only=True)
class TaskContext:
    """What all the tasks of one running provider share."""

    loop: asyncio.AbstractEventLoop
    log: BoundLogger
    places: Places
    code: UserCode
    send: Callable[[str, Message | bytes], None]
    warn_seldom: Callable[..., None]
    on_shelved: Callable[[Offer], None]
    on_closed: Callable[[str, int | None], None]
    """Gets the task, and the attempt that started, if one did."""
    features: frozenset[str] = frozenset()
    bid_repeats: Allowance = field(default_factory=lambda: Allowance(20))
    pricing: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(64))
    """A burst of calls must not start a thread for each."""
    ending: set["ProviderTask"] = field(default_factory=set)
    """Closed tasks whose handlers have yet to end."""
    threads: set[HandlerThread] = field(default_factory=set)
    """Those that run on after their cancel."""
    variables: contextvars.Context = field(default_factory=contextvars.copy_context)
    """Handlers start from a copy, and not from that of the hire whose end made room for them."""


class ProviderTask:
    """One open task. `reserved` is the place that its bid holds, on a market that needs that."""

    def __init__(self, context: TaskContext, offer: Offer, reserved: Place | None = None) -> None:
        self._context = context
        self._offer = offer
        self.task = offer.task
        self.state: _State = "bid"
        self.is_reserved = reserved is not None
        self._place = reserved
        self._repeater = Repeater()
        self._expiry: asyncio.TimerHandle | None = None
        self._pause: asyncio.TimerHandle | None = None
        self._running: asyncio.Task[Any] | None = None
        self._hire: Hire | None = None
        self.started_attempt: int | None = None
        self._work: Work | None = None
        self._cancelled: threading.Event | None = None
        self._reporter: Reporter | None = None
        self._answer: bytes | None = None
        self._metered = self._confirmed = self._unpaid = self._owes_stopped = False
        self._began = self._paid = 0.0
        self._charge: float | None = None
        self._charge_answers = 0

    @property
    def is_busy(self) -> bool:
        """Whether its handler is running, or still ending."""
        if self._work is None or self._running is not None:
            return self._work is not None
        return self._work.thread is not None and self._work.thread.busy

    @property
    def only_lingers(self) -> bool:
        """Whether nothing is owed either way, though a cancelled handler may yet charge."""
        return self.state == "ending" and not (self._unpaid or self._answer or self._charge_is_open)

    # Bidding

    def open(self, call: Call) -> None:
        """Answer the first copy of a call."""
        skill = self._offer.skill
        self._expire_at(self._offer.ends)
        if self._offer.cost is not None:
            self._send_bid()
        elif skill.has_fixed_bid:
            self._on_priced(skill.fixed_bid(call))
        else:
            self.state = "pricing"
            self._running = self._spawn(self._price(call))

    def on_call(self) -> None:
        if self.state in ("bid", "waiting") and self._offer.cost is not None:
            self._send(self._bid())

    async def _price(self, call: Call) -> None:
        try:
            # No release comes for a bid that was never sent, so a hung price must end itself.
            async with asyncio.timeout(call.window + 1), self._context.pricing:
                bid = await self._offer.skill.work_out_bid(call, self._context.code)
        except Exception as error:
            self._context.log.exception("no price", task=self.task, cause=describe(error))
            bid = None
        if self.state == "pricing":
            self.state, self._running = "bid", None
            self._on_priced(bid)

    def _on_priced(self, bid: Bid | None) -> None:
        if bid is None:
            self._send(Pass(task=self.task))
            self.close()
        else:
            self._offer.cost, self._offer.duration = bid.cost, bid.duration
            self._send_bid()

    def _send_bid(self) -> None:
        self._repeater.start(self.repeat, 1, 60)
        self._send(self._bid())

    def _bid(self) -> Bid:
        offer = self._offer
        assert offer.cost is not None
        places = None if self.is_reserved else self._context.places.concurrency
        return Bid(task=self.task, cost=offer.cost, duration=offer.duration, places=places)

    def on_release(self) -> None:
        # Once a hire has come, a release can only be a late answer to the bid, or acknowledge
        # the answer. It takes a cancel to end work.
        if self.state == "ending":
            self._answer = None
            self._close_if_done()
        elif self.state == "bid" and not self.is_reserved:
            self._shelve()
        elif self.state in ("pricing", "bid"):
            self.close()

    def _shelve(self) -> None:
        self._stop_timers()
        self.state = "closed"
        self._context.on_shelved(self._offer)

    # Being hired

    def on_hire(self, hire: Hire) -> None:
        offer, attempt = self._offer, hire.attempt or 0
        if self.started_attempt is not None:
            if attempt > self.started_attempt:
                self._send(lapsed(hire, "this process has already worked on the task"))
            else:
                self._confirm()
            return
        if offer.declined is not None and attempt <= offer.declined[0]:
            _, cause, reason = offer.declined
            self._send(Decline(task=self.task, reason=reason, attempt=hire.attempt, cause=cause))
            self._rest()
            return
        if self._hire is not None:
            if attempt > (self._hire.attempt or 0):
                self._hire = hire
            return
        now = self._context.loop.time()
        offer.ends = min(offer.ends, now + hire.deadline)
        if self.state == "pricing":
            self._refuse(hire, "lapsed", "this process did not bid")
        elif now >= offer.ends:
            self._refuse(hire, "lapsed", "the hire came after the deadline")
        elif not self._bid_stands(hire):
            return
        elif place := self._place or self._context.places.take():
            self._start(hire, place)
        elif self._context.places.wait(self.task, self._on_place):
            self.state, self._hire = "waiting", hire
            self._pause = self._context.loop.call_later(_PLACE_SECONDS, self._on_no_place)
        else:
            self._decline_as_busy(hire)

    def _bid_stands(self, hire: Hire) -> bool:
        """Declines a hire on a standing bid that has since been raised or withdrawn."""
        if hire.call is None:
            return True
        cost = self._offer.skill.fixed_cost(hire.call)
        if cost is None:
            self._decline(hire, "lapsed", "the bid was withdrawn")
        elif hire.payment + _ROUNDING < cost:
            self._decline(hire, "stale", "the bid has risen above the payment")
        else:
            return True
        return False

    def _stop_waiting(self) -> Hire:
        hire, self._hire = self._hire, None
        assert hire is not None
        self.state = "bid"
        self._context.places.stop_waiting(self.task)
        self._end_pause()
        return hire

    def _on_place(self, place: Place) -> None:
        self._start(self._stop_waiting(), place)

    def _on_no_place(self) -> None:
        self._decline_as_busy(self._stop_waiting())

    def _decline_as_busy(self, hire: Hire) -> None:
        self._context.places.promise_room()
        self._decline(hire, "busy", "no place is free")

    def _decline(self, hire: Hire, cause: str, reason: str) -> None:
        """Turn down this attempt. A later one may still start."""
        self._context.log.debug("declined", task=self.task, reason=reason)
        self._offer.declined = (hire.attempt or 0, cause, reason)
        self._send(Decline(task=self.task, reason=reason, attempt=hire.attempt, cause=cause))
        self._rest()

    def _rest(self) -> None:
        # A standing or released bid is not open, so no release would come to end it.
        if self.state == "bid" and self._expiry is None:
            self._shelve()

    def _refuse(self, hire: Hire, cause: str, reason: str) -> None:
        """Turn down the task for good."""
        self._context.log.warning("declined", task=self.task, reason=reason)
        told = None if hire.attempt is None else cause
        self._send(
            Decline(task=self.task, reason=as_text(reason), attempt=hire.attempt, cause=told)
        )
        self.close()

    # Working

    def _start(self, hire: Hire, place: Place) -> None:
        context, skill = self._context, self._offer.skill
        self._place = place
        try:
            arguments = [skill.payload.read(hire.payload)]
        except ValueError as error:
            self._refuse(hire, "payload", f"the payload {error}")
            return
        except Exception as error:  # From a validator in the user's model.
            self._refuse(hire, "payload", f"the payload could not be read: {describe(error)}")
            return
        self._stop_timers()
        self.state, self.started_attempt = "working", hire.attempt or 0
        self._unpaid, self._paid, self._began = True, hire.payment, context.loop.time()
        self._metered = skill.metered and CHARGES in context.features
        if hire.call is not None and skill.is_quick:
            self._pause = context.loop.call_later(_CONFIRM_SECONDS, self._confirm_if_slow)
        else:
            self._confirm()
        parent = tracing.headers_of(hire.trace)
        span = tracing.Span(f"provide {hire.skill}", "SERVER", parent, self.task)
        if skill.wants_job:
            arguments.append(self._job(hire, span))
        sender = ChunkSender(self.task, hire.max_result, self._send_early) if hire.stream else None
        work = self._work = Work(skill, hire.max_result, sender)
        limit = hire.max_result
        self._running = self._spawn(self._run(work, arguments, span))
        self._running.add_done_callback(lambda run: self._on_run_ended(run, span, limit))

    def _job(self, hire: Hire, span: tracing.Span) -> Job:
        offer, loop = self._offer, self._context.loop
        self._cancelled = threading.Event()
        listens = hire.reports
        if listens:
            self._reporter = Reporter(
                lambda progress: self._send_early(ProgressReport(task=self.task, progress=progress))
            )

        def charge(amount: float) -> None:
            if not offer.skill.metered:
                raise RuntimeError("this skill has metered=False, so it cannot charge")
            on_loop(loop, self._on_charge, amount)

        def report(progress: float | str) -> None:
            if listens:
                on_loop(loop, self._on_report, progress)

        return Job(
            task=self.task,
            skill=hire.skill,
            payment=hire.payment,
            max_result=hire.max_result,
            description=offer.description,
            task_class=offer.task_class,
            trace=span.headers,
            bid=(offer.cost if hire.bid is None else hire.bid) or 0,
            size=offer.size,
            stream=hire.stream,
            _ends=offer.ends,
            _clock=clock_for_threads(loop),
            _cancelled=self._cancelled,
            _charge=charge,
            _report=report,
        )

    async def _run(self, work: Work, arguments: list[Any], span: tracing.Span) -> Payload:
        current_lender.set(None if self.is_reserved else self._place)
        with span.current():
            return await work.run(arguments, self._on_blocked)

    def _confirm_if_slow(self) -> None:
        self._pause = None
        if self._running is not None and not self._running.done():
            self._confirm()

    def _confirm(self) -> None:
        self._send(Started(task=self.task, metered=self._metered))
        if not self._confirmed:
            self._confirmed = True
            self._end_pause()
            self._expire_at(self._offer.ends)
            self._repeater.start(self.repeat, 0.5, 30)
            skill = self._offer.skill.name
            self._context.log.info("hired", task=self.task, skill=skill, payment=self._paid)

    def _send_early(self, message: Message) -> None:
        """Send what comes before the answer. Only `started` can say that a charge may follow."""
        if not self._confirmed:
            self._confirm()
        self._send(message)

    def _on_blocked(self, seconds: float) -> None:
        self._context.warn_seldom(
            "a handler blocked the event loop, which holds up every bid, hire and cancel: make it "
            "a plain `def`, which runs in a thread, or use `asyncio.to_thread`",
            self._offer.skill.name,
            seconds=round(seconds, 2),
        )

    def _on_report(self, progress: float | str) -> None:
        if self.state == "working" and self._reporter is not None:
            self._reporter.report(progress)

    def _on_charge(self, amount: float) -> None:
        skill = self._offer.skill.name
        amount = as_amount(millionths_up(round(min(amount, self._paid), 9)))
        if amount >= (self._paid if self._charge is None else self._charge):
            return
        if not self._metered:
            self._context.warn_seldom(
                "this market takes no charges, so hires are paid in full: upgrade its auctioneer",
                skill,
            )
        elif self._work is None:
            self._context.warn_seldom("a charge came after its handler's end: too late", skill)
        else:
            self._charge = amount
            self._context.loop.call_soon(self._send_charge, amount)

    def _send_charge(self, amount: float) -> None:
        # If the handler has ended meanwhile, its last message carries the charge.
        ended = self._work is None or (self._running is not None and self._running.done())
        if amount == self._charge and not ended and self.state != "closed":
            self._send_early(Charge(task=self.task, charge=amount))
            self._repeater.start(self.repeat, 0.5, 30)

    def on_ack(self, ack: Ack) -> None:
        if self._work is not None and self._work.sender is not None:
            self._work.sender.on_ack(ack)

    # Ending

    def _on_run_ended(self, run: asyncio.Task[Payload], span: tracing.Span, limit: int) -> None:
        work, self._running = self._work, None
        assert work is not None
        error = JobFailed("the handler was interrupted") if run.cancelled() else run.exception()
        if self.state == "working":
            error = self._give_answer(work, error or run.result(), limit)
            span.end("failed" if error else "answered", failed=error is not None)
        else:
            span.end("cancelled", failed=False)
        thread = work.thread
        if thread is None or thread.last_call is None or thread.last_call.done():
            self._on_work_ended()
        else:
            self._context.threads.add(thread)
            thread.last_call.add_done_callback(lambda _: self._on_work_ended())

    def _give_answer(
        self, work: Work, ending: Payload | BaseException, limit: int
    ) -> BaseException | None:
        """Send the result or the failure. Returns the error, if it is a failure."""
        log, sender = self._context.log, work.sender
        self._offer.skill.is_quick = self._context.loop.time() - self._began < _QUICK_SECONDS
        if self._reporter is not None:
            self._reporter.flush()
        if isinstance(ending, Payload):
            chunks = (sender and sender.count) or None
            result = Result(task=self.task, result=ending, chunks=chunks, charge=self._charge)
            try:
                self._answer = encode_within(result, ending, limit)
            except ValueError as error:
                ending = JobFailed(f"the result {error}")
            else:
                # A line for each would cost an instant task a good part of its time.
                (log.info if self._confirmed else log.debug)("answered", task=self.task)
        if isinstance(ending, BaseException):
            if sender is not None:
                sender.flush()
            expected = isinstance(ending, JobFailed)
            cause = as_text(_own_words(ending) if expected else describe(ending))
            bad = isinstance(ending, BadRequest)
            failure = Failure(task=self.task, error=cause, bad_request=bad, charge=self._charge)
            self._answer = encode(failure)
            if bad and CHARGES in self._context.features:
                self._unpaid, self._charge = False, None
            log.warning(
                "failed", task=self.task, cause=cause, exc_info=None if expected else ending
            )
        assert self._answer is not None
        self._stop_timers()
        if sender is not None:
            sender.close()
        self.state, self._confirmed = "ending", True
        self._repeater.start(self.repeat, 0.5, 30)
        self._send(self._answer)
        return ending if isinstance(ending, BaseException) else None

    def on_cancel(self, reason: str, void: bool) -> None:
        """Stop, and answer with `stopped`."""
        was_working = self.state == "working"
        if void:
            self._unpaid = self._metered = False
            self._charge = None
        self._stop(reason)
        if was_working and self._metered:
            self._owes_stopped = True
            self._pause = self._context.loop.call_later(_STOP_SECONDS, self._send_stopped)
        else:
            self._send_stopped()
        self._close_if_done()

    def _send_stopped(self) -> None:
        self._end_pause()
        started = self.started_attempt is not None
        self._owes_stopped = metered = self._metered and self._work is not None
        self._send(Stopped(task=self.task, started=started, metered=metered, charge=self._charge))

    def _stop(self, reason: str | None) -> None:
        """Give up all but the payment and the charge."""
        if self.state == "waiting":
            self._stop_waiting()
        if self.state == "working":
            if reason is not None:
                self._context.log.info("cancelled", task=self.task, reason=reason)
            self._stop_timers()
            self._confirmed = True
            self._repeater.start(self.repeat, 0.5, 30)
            assert self._place is not None and self._work is not None
            if self._cancelled is not None:
                self._cancelled.set()
            if self._work.sender is not None:
                self._work.sender.close()
            self._place.cancel()
        if self._running is not None and self.state in ("pricing", "working"):
            self._running.cancel()
        if self.state != "closed":
            self.state = "ending"
        self._answer = None

    def _on_work_ended(self) -> None:
        """The handler has really ended, which after a cancel may be much later."""
        work, self._work = self._work, None
        assert work is not None
        self._context.ending.discard(self)
        if work.thread is not None:
            self._context.threads.discard(work.thread)
        if self._owes_stopped:
            self._send_stopped()
        elif self._answer is None and self._charge_is_open:
            self._send(Charge(task=self.task, charge=self._charge))
        self._reporter = None
        self._free_place()
        self._close_if_done()

    def on_payment(self, amount: float) -> None:
        if self.started_attempt is None:
            return
        self._unpaid = False
        self._paid = min(self._paid, amount)
        if self._charge_is_open and self._work is None:
            self._charge_answers += 1
            if self._charge_answers >= _CHARGE_ANSWERS:
                self._context.log.warning("settled without its charge", task=self.task)
                self._charge = None
        self._close_if_done()

    @property
    def _charge_is_open(self) -> bool:
        return self._charge is not None and self._paid > self._charge + _ROUNDING

    def on_refusal(self, code: str) -> None:
        if code not in ("malformed", "too_large"):
            return
        if self.started_attempt is None:
            self.close()
        elif code == "too_large":
            self.fail("the result is too large")

    def fail(self, reason: str) -> None:
        """The result or the stream cannot reach the market, so the hire fails in its place."""
        if self.state != "working" and self._answer is None:
            return
        answer = encode(Failure(task=self.task, error=as_text(reason), charge=self._charge))
        if answer != self._answer:
            self._stop(None)
            self._answer = answer
            self._send(answer)

    def _expire(self) -> None:
        sender = self._work.sender if self._work is not None else None
        if sender is not None and sender.count:
            # The deadline is for a stream's first chunk. From there on the market limits it.
            self._offer.ends = sender.last_heard + _READER_SECONDS
            if self._context.loop.time() < self._offer.ends - 1:
                self._expire_at(self._offer.ends)
                return
        if self._answer is None:
            self._stop("deadline")
            self._close_if_done()

    def close(self) -> None:
        """Give up everything, without a word."""
        self._unpaid = self._metered = self._owes_stopped = False
        self._charge = None
        self._stop(None)
        self._close_if_done()

    def _close_if_done(self) -> None:
        if not self.only_lingers or (self._metered and self._work is not None):
            return
        self.state = "closed"
        self._stop_timers()
        self._context.on_closed(self.task, self.started_attempt)
        if self._work is None:
            self._free_place()
        else:  # The place is free only once the handler has really ended.
            self._context.ending.add(self)

    # Repeating what may have been lost

    def repeat(self) -> None:
        if self.state == "bid":
            # The auctioneer calls again for a bid that it lacks, so this only asks for a release
            # that was lost. With thousands of bids open, that can wait.
            if self.is_reserved or self._context.bid_repeats.spend():
                self._send(self._bid())
        elif self.state == "ending" and self._context.loop.time() > self._claim_ends:
            self.close()
        elif self._confirmed:
            if self._unpaid:
                self._send(Started(task=self.task, metered=self._metered))
            if self._answer is not None:
                self._send(self._answer)
            if self._charge_is_open:
                self._send(Charge(task=self.task, charge=self._charge))

    @property
    def _claim_ends(self) -> float:
        return self._offer.ends + _CLAIM_SECONDS

    def ask_if_still_wanted(self) -> None:
        """The market answers `started` with the payment again, and with any cancel it has sent."""
        if self.state == "working" and self._confirmed:
            self._unpaid = True
            self._repeater.start(self.repeat, 0.5, 30)

    # Small parts

    def _spawn(self, work: Any) -> asyncio.Task[Any]:
        return self._context.variables.run(self._context.code.spawn, work)

    def _free_place(self) -> None:
        place, self._place = self._place, None
        if place is not None:
            place.free()

    def _expire_at(self, when: float) -> None:
        if self._expiry is not None:
            self._expiry.cancel()
        loop = self._context.loop
        self._expiry = loop.call_later(when - loop.time(), self._expire)

    def _end_pause(self) -> None:
        if self._pause is not None:
            self._pause.cancel()
            self._pause = None

    def _stop_timers(self) -> None:
        self._repeater.stop()
        self._end_pause()
        if self._expiry is not None:
            self._expiry.cancel()
            self._expiry = None

    def _send(self, message: Message | bytes) -> None:
        self._context.send(self._offer.skill.name, message)


def _own_words(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return describe(error)


def lapsed(hire: Hire, reason: str) -> Decline:
    """The answer to a hire for which there is no bid."""
    cause = None if hire.attempt is None else "lapsed"
    return Decline(task=hire.task, reason=reason, attempt=hire.attempt, cause=cause)
