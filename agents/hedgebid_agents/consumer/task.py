"""A consumer's part in one task, from submitting it to its outcome."""

import asyncio
from typing import TYPE_CHECKING

from hedgebid_agents.consumer.checks import Checks
from hedgebid_agents.consumer.terms import Request
from hedgebid_agents.tracing import Span
from hedgebid_broker.errors import HedgebidError, NoMarket, Refused
from hedgebid_broker.protocol.messages import (
    Accepted,
    Check,
    Fetch,
    Outcome,
    Progress,
    Receipt,
    Refusal,
    Withdraw,
)

if TYPE_CHECKING:
    from hedgebid_agents.consumer.session import Buyer

# An auctioneer may be restarting, so this much silence is borne even after the deadline.
GRACE_SECONDS = 10
_UNAVAILABLE_SECONDS = 1
_RECEIPT_SECONDS = 0.05
_FINAL_ONCE_ACCEPTED = ("id_reused", "forgotten", "unknown_task")


class Order:
    """Asks until it is answered. Without a request it only withdraws, or fetches the receipt."""

    def __init__(self, buyer: "Buyer", skill: str, task: str, request: Request | None) -> None:
        self._buyer = buyer
        self.skill = skill
        self.task = task
        self.request = request
        self.outcome: Outcome | None = None
        self.receipt: Receipt | None = None
        self.error: HedgebidError | None = None
        self.ended = asyncio.Event()
        self.events: asyncio.Queue[Progress | None] | None = None
        self.span: Span | None = None
        self.withdrawing = False
        self._accepted = request is None
        self._checks = Checks(buyer, request) if request and request.submit.check_timeout else None
        self._heard = buyer.loop.time()
        self._deadline = self._heard + (request.submit.deadline if request else 0)
        self._unavailable_since: float | None = None
        self._interval = 0.5
        self._timer: asyncio.TimerHandle | None = None

    def open(self, first_message: bytes | None = None) -> None:
        self._schedule()
        if first_message is None:
            self.repeat()
        else:
            self._buyer.send(self.skill, first_message)

    def withdraw(self) -> None:
        if self.ended.is_set() or self.withdrawing or self.outcome is not None:
            return
        self.withdrawing = True
        self._interval = 0.25
        self.open()

    def repeat(self) -> None:
        if self.withdrawing:
            self._buyer.send(self.skill, Withdraw(task=self.task))
        elif self._accepted or self.request is None:
            self._buyer.send(self.skill, Fetch(task=self.task))
        else:
            # Even when late: only the market can say whether an earlier copy arrived.
            left = max(self._deadline - self._buyer.loop.time(), 0.001)
            self._buyer.send(self.skill, self.request.submit.model_copy(update={"deadline": left}))

    def receive(self, message: Accepted | Check | Progress | Outcome | Receipt | Refusal) -> None:
        if isinstance(message, Refusal):
            self._on_refusal(message)
            return
        self._heard = self._buyer.loop.time()
        self._accepted = True
        match message:
            case Check() if self._checks is not None and not self.withdrawing:
                self._checks.judge(message)
            case Progress() if self.events is not None:
                self.events.put_nowait(message)
            case Outcome():
                self._on_outcome(message)
            case Receipt():
                overtook = self.receipt is None
                self.receipt = message
                if self.outcome is not None or self.request is None:
                    self.end()
                elif overtook:
                    self.repeat()

    def end(self, error: HedgebidError | None = None) -> None:
        if self.ended.is_set():
            return
        self.error = error
        self.ended.set()
        if self._timer is not None:
            self._timer.cancel()
        if self._checks is not None:
            self._checks.cancel()
        if self.events is not None:
            self.events.put_nowait(None)
        if self.span is not None:
            status = self.outcome.status if self.outcome else "unanswered"
            self.span.end(status, failed=status not in ("completed", "cancelled"))
        self._buyer.forget(self)

    def _on_outcome(self, outcome: Outcome) -> None:
        first = self.outcome is None
        self.outcome = outcome
        if outcome.settled or self.receipt is not None:
            self.end()
        elif self.request is None:
            if self.withdrawing:
                self.end()
        elif first:
            assert self._timer is not None
            self._timer.cancel()
            self._timer = self._buyer.loop.call_later(_RECEIPT_SECONDS, self.end)

    def _on_refusal(self, refusal: Refusal) -> None:
        code, now = refusal.code, self._buyer.loop.time()
        if self.request is not None and self.outcome is not None:
            return
        if self._accepted:
            if code not in _FINAL_ONCE_ACCEPTED:
                return
        elif code == "unknown_task" and not self.withdrawing:
            return  # It answers an earlier withdrawal of this id, not this submission.
        elif code == "unavailable":
            if self._unavailable_since is None:
                self._unavailable_since = now
            if self.withdrawing:
                return
            if now - self._unavailable_since < _UNAVAILABLE_SECONDS:
                self._interval = 0.25
                self._schedule()
                return
            self._abandon(Refused(code, refusal.detail))
            return
        if not self._accepted and code != "id_reused":
            # Another copy of the submission may yet be taken, when nobody waits for it.
            self._buyer.unwanted.put(self.task, self.skill)
        self.end(Refused(code, refusal.detail))

    def _abandon(self, error: HedgebidError) -> None:
        if self.request is not None:
            self._buyer.send(self.skill, Withdraw(task=self.task))
            self._buyer.unwanted.put(self.task, self.skill)
        self.end(error)

    def _schedule(self) -> None:
        now = self._buyer.loop.time()
        wait = self._interval
        if now < self._deadline < now + wait:
            # The outcome is due then, so ask soon after it and start again from short waits.
            wait, self._interval = self._deadline - now + 0.25, 0.25
        self._interval = min(2 * self._interval, 30 if now < self._deadline else 2)
        if self._timer is not None:
            self._timer.cancel()
        self._timer = self._buyer.loop.call_later(wait, self._tick)

    def _tick(self) -> None:
        if self._buyer.loop.time() < max(self._deadline, self._heard) + GRACE_SECONDS:
            self.open()
            return
        fault = f"the market stopped answering about task {self.task}: check"
        if not self._accepted:
            # Brokers drop what an account may not send without telling it.
            fault = (
                f"the market never took task {self.task}: check that {self._buyer.address.name} "
                f"may be a consumer of {self.skill!r} (`hedgebid accounts list`), and"
            )
        advice = "that it is running (`hedgebid doctor`), then ask again with that task id"
        self._abandon(NoMarket(f"{fault} {advice} to learn the outcome"))
