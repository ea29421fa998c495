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
from typing import Literal

from hedgebid_agents.provider.bid import Objection, OpenBid
from hedgebid_agents.provider.bill import Bill
from hedgebid_agents.provider.context import TaskContext
from hedgebid_agents.provider.job import BadRequest, JobFailed, words_for
from hedgebid_agents.provider.places import Place
from hedgebid_agents.provider.work import Work
from hedgebid_agents.timing import Alarm, Repeater
from hedgebid_agents.user_code import describe
from hedgebid_broker.protocol.features import CHARGES
from hedgebid_broker.protocol.messages import (
    Ack,
    Bid,
    Call,
    Charge,
    Failure,
    Hire,
    Message,
    Pass,
    Started,
    Stopped,
    encode,
)
from hedgebid_broker.protocol.payload import Payload

# How long a hire waits for a place. The cancel that frees one may be just behind it.
_PLACE_SECONDS = 0.1
# A result implies `started`, so a standing hire that is over by then saves a message.
_QUICK_SECONDS = 0.03
# How long `stopped` waits for cancelled work to end, so that one message can say everything.
_STOP_SECONDS = 0.1
# How long after the deadline a payment is still claimed from a silent market.
_CLAIM_SECONDS = 3600
# A reader acknowledges every few seconds, even if it has no room.
_READER_SECONDS = 120
_LONG_ANSWER_BYTES = 16 << 10

_BUSY = Objection("busy", "no place is free")
_State = Literal["pricing", "bid", "waiting", "working", "ending", "closed"]


class ProviderTask:
    """One open task. `reserved` is the place that its bid holds, on a market that needs that."""

    def __init__(self, context: TaskContext, bid: OpenBid, reserved: Place | None = None) -> None:
        self._context = context
        self._loop = context.tools.loop
        self._bid = bid
        self.task = bid.task
        self.state: _State = "bid"
        self.is_reserved = reserved is not None
        self.started_attempt: int | None = None
        self._place = reserved
        self._repeater, self._expiry, self._pause = Repeater(), Alarm(), Alarm()
        self._pricing: asyncio.Task[None] | None = None
        self._waiting: Hire | None = None
        self._work: Work | None = None
        self._began = 0.0
        self._bill = Bill()
        self._answer: bytes | None = None
        self._confirmed = self._owes_stopped = False

    @property
    def is_working(self) -> bool:
        """Whether its handler is running, or still ending."""
        return self._work is not None

    @property
    def only_lingers(self) -> bool:
        """Whether nothing is owed either way, though a cancelled handler may yet charge."""
        bill = self._bill
        return self.state == "ending" and not (bill.unpaid or self._answer or bill.charge_is_open)

    # 1. Bidding

    def open(self, call: Call) -> None:
        """Answer the first copy of a call."""
        skill = self._bid.skill
        self._watch_deadline()
        if self._bid.cost is not None:
            self._offer()
        elif not skill.has_fixed_bid:
            self.state = "pricing"
            tools = self._context.tools
            self._pricing = tools.variables.run(tools.code.spawn, self._price(call))
        else:
            self._on_priced(skill.fixed_cost(call), skill.declared)

    def on_call(self) -> None:
        if self.state in ("bid", "waiting") and self._bid.cost is not None:
            self._send_bid()

    async def _price(self, call: Call) -> None:
        context = self._context
        bid: Bid | None = None
        try:
            # No release comes for a bid that was never sent, so a hung price must end itself.
            async with asyncio.timeout(call.window + 1), context.pricing:
                bid = await self._bid.skill.work_out_bid(call, context.tools.code)
        except Exception as error:
            context.log.exception("no price", task=self.task, cause=describe(error))
        if self.state == "pricing":
            self.state, self._pricing = "bid", None
            self._on_priced(bid.cost if bid else None, bid.duration if bid else None)

    def _on_priced(self, cost: float | None, duration: object) -> None:
        if cost is None:
            self._send(Pass(task=self.task))
            self.close()
        else:
            self._bid.cost, self._bid.duration = cost, duration
            self._offer()

    def _offer(self) -> None:
        self._repeater.start(self.repeat, 1, 60)
        self._send_bid()

    def _send_bid(self) -> None:
        places = None if self.is_reserved else self._context.places.concurrency
        self._send(self._bid.message(places))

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
        self._context.on_shelved(self._bid)

    # 2. Being hired

    def on_hire(self, hire: Hire) -> None:
        bid, places, attempt = self._bid, self._context.places, hire.attempt or 0
        if self.started_attempt is not None:
            if attempt <= self.started_attempt:
                self._confirm()
            else:
                done = Objection("lapsed", "this process has already worked on the task")
                self._send(done.decline(hire))
        elif bid.declined is not None and attempt <= bid.declined[0]:
            self._decline(hire, bid.declined[1])
        elif self._waiting is not None:
            if attempt > (self._waiting.attempt or 0):
                self._waiting = hire
        elif self.state == "pricing":
            self._refuse(hire, "lapsed", "this process did not bid")
        elif not bid.takes_deadline_of(hire, self._loop.time()):
            self._refuse(hire, "lapsed", "the hire came after the deadline")
        elif objection := bid.objection_to(hire):
            self._decline(hire, objection)
        elif place := self._place or places.take():
            self._start(hire, place)
        elif places.wait(self.task, lambda place: self._start(self._stop_waiting(), place)):
            self.state, self._waiting = "waiting", hire
            self._pause.start(_PLACE_SECONDS, lambda: self._decline_as_busy(self._stop_waiting()))
        else:
            self._decline_as_busy(hire)

    def _stop_waiting(self) -> Hire:
        hire, self._waiting = self._waiting, None
        assert hire is not None
        self.state = "bid"
        self._context.places.stop_waiting(self.task)
        self._pause.stop()
        return hire

    def _decline_as_busy(self, hire: Hire) -> None:
        self._context.places.promise_room()
        self._decline(hire, _BUSY)

    def _decline(self, hire: Hire, objection: Objection) -> None:
        """Turn down this attempt. A later one may still start."""
        self._context.log.debug("declined", task=self.task, reason=objection.reason)
        self._send(self._bid.decline(hire, objection))
        # A standing or released bid is not open, so no release would come to end it.
        if self.state == "bid" and not self._expiry.is_set:
            self._shelve()

    def _refuse(self, hire: Hire, cause: str, reason: str) -> None:
        """Turn down the task for good."""
        self._context.log.warning("declined", task=self.task, reason=reason)
        self._send(Objection(cause, reason).decline(hire))
        self.close()

    # 3. Working

    def _start(self, hire: Hire, place: Place) -> None:
        context, skill = self._context, self._bid.skill
        self._place = place
        try:
            payload = skill.read_payload(hire.payload)
        except ValueError as error:
            self._refuse(hire, "payload", str(error))
            return
        self._stop_timers()
        self.state, self.started_attempt = "working", hire.attempt or 0
        self._began = self._loop.time()
        metered = skill.metered and CHARGES in context.features
        self._bill = Bill(hire.payment, unpaid=True, metered=metered)
        work = self._work = Work(
            context.tools,
            self._bid,
            hire,
            send=self._send_early,
            on_charge=self._on_charge,
            on_answer=self._on_answer,
            on_end=self._on_work_ended,
        )
        lender = None if self.is_reserved else place
        if hire.call is not None and skill.is_quick is not False:
            self._pause.start(_QUICK_SECONDS, self._confirm)
            work.start(payload, lender)
        elif skill.is_quick and skill.is_async:
            # After the handler's first step, so that one write carries an instant result too.
            work.start(payload, lender)
            self._pause.start(0, self._confirm)
        else:
            self._confirm()
            work.start(payload, lender)

    def _confirm(self) -> None:
        self._send(Started(task=self.task, metered=self._bill.metered))
        if not self._confirmed:
            self._pause.stop()
            self._watch_deadline()
            self._keep_claiming()
            skill, payment = self._bid.skill.name, self._bill.payment
            self._context.log.info("hired", task=self.task, skill=skill, payment=payment)

    def _send_early(self, message: Message) -> None:
        """Send what comes before the answer. Only `started` can say that a charge may follow."""
        if not self._confirmed:
            self._confirm()
        self._send(message)

    def on_ack(self, ack: Ack) -> None:
        if self._work is not None and self._work.sender is not None:
            self._work.sender.on_ack(ack)

    def _on_charge(self, amount: float) -> None:
        warn, skill = self._context.tools.warn_seldom, self._bid.skill.name
        if (charge := self._bill.lower_charge(amount)) is None:
            return
        if CHARGES not in self._context.features:
            warn("hires are paid in full, since this market takes no charges: upgrade it", skill)
        elif self._work is None:
            warn("a charge came after its handler's end: too late", skill)
        elif self._bill.metered:
            self._bill.charge = charge
            self._loop.call_soon(self._send_charge, charge)

    def _send_charge(self, charge: float) -> None:
        # If the handler has ended meanwhile, its last message carries the charge.
        is_busy = self._work is not None and self._work.is_busy
        if charge == self._bill.charge and is_busy and self.state != "closed":
            self._send_early(Charge(task=self.task, charge=charge))
            self._keep_claiming()

    # 4. Answering

    def _on_answer(self, ending: Payload | BaseException) -> None:
        assert self._work is not None
        log = self._context.log
        self._bid.skill.is_quick = self._loop.time() - self._began < _QUICK_SECONDS
        if isinstance(ending, BaseException):
            answer = self._failure(ending)
        else:
            try:
                answer = self._work.encode_result(ending, self._bill.charge)
            except JobFailed as error:
                answer = self._failure(error)
            else:
                # A line for each would cost an instant task a good part of its time.
                (log.info if self._confirmed else log.debug)("answered", task=self.task)
        self._stop_timers()
        self.state, self._answer = "ending", answer
        self._keep_claiming()
        self._send(answer)

    def _failure(self, error: BaseException) -> bytes:
        cause, bad = words_for(error), isinstance(error, BadRequest)
        failure = Failure(task=self.task, error=cause, bad_request=bad, charge=self._bill.charge)
        if bad and CHARGES in self._context.features:
            self._bill.waive()
        unexpected = None if isinstance(error, JobFailed) else error
        self._context.log.warning("failed", task=self.task, cause=cause, exc_info=unexpected)
        return encode(failure)

    def on_refusal(self, code: str) -> None:
        if self.started_attempt is None and code in ("malformed", "too_large"):
            self.close()
        elif code == "too_large":
            self.fail("the result is too large")

    def fail(self, reason: str) -> None:
        """The result or the stream cannot reach the market, so the hire fails in its place."""
        if self.state != "working" and self._answer is None:
            return
        cause = words_for(JobFailed(reason))
        answer = encode(Failure(task=self.task, error=cause, charge=self._bill.charge))
        if answer != self._answer:
            self._stop(None)
            self._answer = answer
            self._send(answer)

    # 5. Or being stopped, by a cancel or the deadline

    def on_cancel(self, reason: str, void: bool) -> None:
        """Stop, and answer with `stopped`."""
        was_working = self.state == "working"
        if void:
            self._bill.waive()
        self._stop(reason)
        if was_working and self._bill.metered:
            self._owes_stopped = True
            self._pause.start(_STOP_SECONDS, self._send_stopped)
        else:
            self._send_stopped()
        self._close_if_done()

    def _send_stopped(self) -> None:
        self._pause.stop()
        started, bill = self.started_attempt is not None, self._bill
        self._owes_stopped = metered = bill.metered and self._work is not None
        self._send(Stopped(task=self.task, started=started, metered=metered, charge=bill.charge))

    def _watch_deadline(self) -> None:
        self._expiry.start(self._bid.ends - self._loop.time(), self._expire)

    def _expire(self) -> None:
        sender = self._work.sender if self._work is not None else None
        if sender is not None and sender.count:
            # The deadline is for a stream's first chunk. From there on the market limits it.
            self._bid.ends = sender.last_heard + _READER_SECONDS
            if self._loop.time() < self._bid.ends - 1:
                self._watch_deadline()
                return
        if self._answer is None:
            self._stop("deadline")
            self._close_if_done()

    def _stop(self, reason: str | None) -> None:
        """Give up all but the payment and the charge."""
        if self.state == "pricing" and self._pricing is not None:
            self._pricing.cancel()
        elif self.state == "waiting":
            self._stop_waiting()
        elif self.state == "working":
            assert self._place is not None and self._work is not None
            if reason is not None:
                self._context.log.info("cancelled", task=self.task, reason=reason)
            self._stop_timers()
            self._keep_claiming()
            self._work.cancel()
            self._place.cancel()
        if self.state != "closed":
            self.state = "ending"
        self._answer = None

    # 6. Being paid, and closing

    def _on_work_ended(self) -> None:
        work, self._work = self._work, None
        assert work is not None
        self._context.ending.discard(work)
        if self._owes_stopped:
            self._send_stopped()
        elif self._answer is None and self._bill.charge_is_open:
            self._send(Charge(task=self.task, charge=self._bill.charge))
        self._free_place()
        self._close_if_done()

    def on_payment(self, amount: float) -> None:
        if self.started_attempt is None:
            return
        self._bill.on_payment(amount)
        if self._work is None and self._bill.gives_up_charge():
            self._context.log.warning("settled without its charge", task=self.task)
        self._close_if_done()

    def close(self) -> None:
        """Give up everything, without a word."""
        self._bill.waive()
        self._owes_stopped = False
        self._stop(None)
        self._close_if_done()

    def _close_if_done(self) -> None:
        if not self.only_lingers or (self._bill.metered and self._work is not None):
            return
        self.state = "closed"
        self._stop_timers()
        self._context.on_closed(self.task, self.started_attempt)
        if self._work is None:
            self._free_place()
        else:  # The place is free only once the handler has really ended.
            self._context.ending.add(self._work)

    def _free_place(self) -> None:
        place, self._place = self._place, None
        if place is not None:
            place.free()

    # At every step: repeating what may have been lost

    def _keep_claiming(self) -> None:
        self._confirmed = True
        self._repeater.start(self.repeat, 0.5, 30)

    def repeat(self) -> None:
        bill = self._bill
        if self.state == "bid":
            # The auctioneer calls again for a bid that it lacks, so this only asks for a release
            # that was lost. With thousands of bids open, that can wait.
            if self.is_reserved or self._context.bid_repeats.spend():
                self._send_bid()
        elif self.state == "ending" and self._loop.time() > self._bid.ends + _CLAIM_SECONDS:
            self.close()
        elif self._confirmed:
            if bill.unpaid:
                self._send(Started(task=self.task, metered=bill.metered))
            if self._answer is not None:
                self._send(self._answer)
            if bill.charge_is_open:
                self._send(Charge(task=self.task, charge=bill.charge))

    def ask_if_still_wanted(self) -> None:
        """The market answers `started` with the payment again, and with any cancel it has sent."""
        if self.state == "working" and self._confirmed:
            self._bill.unpaid = True
            self._keep_claiming()
        elif len(self._answer or b"") > _LONG_ANSWER_BYTES and not self._bill.unpaid:
            # A sign of life goes first, since the broker may hang up on the answer again.
            self._send(Started(task=self.task, metered=self._bill.metered))

    def _stop_timers(self) -> None:
        self._repeater.stop()
        self._pause.stop()
        self._expiry.stop()

    def _send(self, message: Message | bytes) -> None:
        self._context.send(self._bid.skill.name, message)
