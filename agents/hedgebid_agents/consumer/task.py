"""A consumer's part in one task, from the top of this file to the bottom.

1. It sends `submit`, and again until the market says `accepted`.
2. It waits. Meanwhile it judges results, passes on events and acknowledges chunks. It sends
   `fetch` now and then, since any answer may be lost.
3. If it is cancelled, or nobody waits for it any more, it sends `withdraw` instead.
4. It ends with the outcome, a refusal, or a long silence.

A task without a request joins at step 2 or 3: it collects or cancels what was submitted earlier.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sized
from dataclasses import dataclass
from typing import TypeAlias, get_args

from hedgebid_agents.consumer.checks import Checks
from hedgebid_agents.consumer.chunks import ChunkBuffer
from hedgebid_agents.consumer.terms import Request, late_copy
from hedgebid_agents.tracing import Span
from hedgebid_agents.user_code import UserCode
from hedgebid_broker.errors import HedgebidError, NoMarket, Refused
from hedgebid_broker.protocol.messages import (
    Accepted,
    Check,
    Chunks,
    Fetch,
    Message,
    OutcomeMessage,
    Progress,
    Receipt,
    Refusal,
    Withdraw,
)
from hedgebid_broker.protocol.payload import Payload

Answer: TypeAlias = Accepted | Check | Progress | Chunks | OutcomeMessage | Receipt | Refusal
ANSWERS = frozenset(get_args(Answer))

# An auctioneer may be restarting, so this much silence is borne even after the deadline.
GRACE_SECONDS = 10
_UNAVAILABLE_SECONDS = 1
_RECEIPT_SECONDS = 0.05
_SUSPECT_SECONDS = 1
_PAUSE_SECONDS = 0.5
_UNBLOCK_SECONDS = 0.1
_QUICKEST_ACK_SECONDS = 0.02
_BEAT_SECONDS, _MANY_TASKS = 0.05, 100
_MOST_EVENTS = 1000
_FINAL_ONCE_ACCEPTED = ("id_reused", "forgotten", "unknown_task")


@dataclass(frozen=True, slots=True)
class TaskTools:
    """What the tasks of one session share."""

    loop: asyncio.AbstractEventLoop
    account: str
    code: UserCode
    open_ids: Sized
    send: Callable[[str, Message | bytes], None]
    on_unanswered: Callable[[str], None]
    """Told the skill of a task that the market has not answered for a while."""
    on_end: Callable[["ConsumerTask"], None]


class ConsumerTask:
    """Asks the market about one task until it is answered."""

    def __init__(
        self,
        tools: TaskTools,
        skill: str,
        task_id: str,
        request: Request | None = None,
        *,
        until_settled: bool = False,
    ) -> None:
        self._tools = tools
        self.skill = skill
        self.id = task_id
        self.request = request
        self._until_settled = until_settled
        submit = request.submit if request else None

        self.accepted = request is None
        self.withdrawal: Withdraw | None = None
        self.stray = False
        """Whether the market may yet take a copy of the submission that nobody waits for."""
        self.outcome: OutcomeMessage | None = None
        self.receipt: Receipt | None = None
        self.error: HedgebidError | None = None
        self.ended = False
        self.span: Span | None = None

        self.events: deque[Progress] | None = None
        if submit and submit.progress:
            self.events = deque(maxlen=_MOST_EVENTS)
            self._seen: deque[int] = deque(maxlen=_MOST_EVENTS)
        self.chunks = ChunkBuffer() if submit and submit.stream else None
        self._max_silence = submit.max_silence if submit and submit.stream else None
        self.winner: str | None = None
        self.max_spend: float | None = None
        self._checks: Checks | None = None

        self._started = self._heard = self._acked_at = tools.loop.time()
        self._deadline = self._started + ((submit and submit.deadline) or 0)
        self._unavailable_since: float | None = None
        self._interval = 0.5
        self._timer: asyncio.TimerHandle | None = None
        self._waiters: dict[asyncio.Future[None], Callable[[], bool]] = {}

    # Asking

    def start(self, encoded_submit: bytes | None = None) -> None:
        """Send the first message, and repeat it from then on."""
        self._schedule()
        if encoded_submit is None:
            self.repeat()
        else:
            self._tools.send(self.skill, encoded_submit)

    def repeat(self) -> None:
        """Send whatever the market has yet to answer."""
        message: Message
        if self.withdrawal is not None:
            message = self.withdrawal
        elif self.accepted or self.request is None:
            message = Fetch(task=self.id)
        else:
            message = late_copy(self.request.submit, self._tools.loop.time() - self._started)
        self._tools.send(self.skill, message)

    def _schedule(self) -> None:
        now = self._tools.loop.time()
        wait = self._interval
        if now < self._deadline < now + wait:
            # The outcome is due then, so ask soon after it and start again from short waits.
            wait, self._interval = self._deadline - now + 0.25, 0.25
        self._interval = min(2 * self._interval, 30 if now < self._deadline else 2)
        if now >= self._deadline and self._max_silence:
            # The market blames a silence on a reader that has yet to acknowledge the last chunk.
            wait = min(wait, max(self._max_silence / 3, _QUICKEST_ACK_SECONDS))
        if wait >= _BEAT_SECONDS and len(self._tools.open_ids) > _MANY_TASKS:
            # Asked together, they wake the broker and the market once, and not once each.
            wait += -(now + wait) % _BEAT_SECONDS
        if self._timer is not None:
            self._timer.cancel()
        self._timer = self._tools.loop.call_later(wait, self._tick, now + wait)

    def _hurry(self) -> None:
        self._interval = 0.25
        self._schedule()

    def _tick(self, due: float) -> None:
        now = self._tools.loop.time()
        if now - due > _PAUSE_SECONDS:
            # This process was paused or its loop blocked, so the silence was not the market's.
            self._heard, self._interval = now, 0.25
        grace = max(GRACE_SECONDS, (self.winner and self._max_silence) or 0)
        if now >= max(self._deadline, self._heard) + grace:
            self._abandon(self._silence_error())
            return
        self._schedule()
        chunks = self.chunks
        if chunks and (chunks.received or chunks.is_whole) and self.withdrawal is None:
            self._ack(chunks)
            if self.winner and not chunks.is_whole and now - self._heard < 1:
                return  # Chunks are coming, so there is no outcome to have missed.
        self.repeat()
        unheard = not self.accepted and self._unavailable_since is None
        if unheard and now - self._started >= _SUSPECT_SECONDS:
            self._tools.on_unanswered(self.skill)

    # Answers

    def receive(self, message: Answer) -> None:
        """Act on a message about this task, which may be a late or second copy."""
        # By `kind`, since `isinstance` is slow for pydantic's classes.
        if message.kind == "refusal":
            self._on_refusal(message)
            return
        self._heard = self._tools.loop.time()
        self.accepted = True
        if message.kind == "chunks":
            self._on_chunks(message)
        elif message.kind == "accepted":
            self._on_accepted(message)
        elif message.kind == "outcome":
            self._on_outcome(message)
        elif message.kind == "receipt":
            self._on_receipt(message)
        elif message.kind == "check":
            self._on_check(message)
        elif self.events is not None and message.sequence not in self._seen:
            self._seen.append(message.sequence)
            self.events.append(message)
        self._wake()

    def _on_accepted(self, accepted: Accepted) -> None:
        if accepted.left and self.withdrawal is not None and self.withdrawal.leave:
            self.end(Refused("left", f"task {self.id} goes on for another reader"))
        elif accepted.winner is not None:
            self.winner, self.max_spend = accepted.winner, accepted.max_spend
        elif accepted.deadline and self._deadline == self._started:
            self._deadline = self._heard + accepted.deadline

    def _on_check(self, check: Check) -> None:
        request = self.request
        if request and request.submit.check_timeout and self.withdrawal is None:
            self._checks = self._checks or Checks(request, self._tools.code, self._tools.send)
            self._checks.judge(check)

    def _on_refusal(self, refusal: Refusal) -> None:
        code, now = refusal.code, self._tools.loop.time()
        error = Refused(code, refusal.detail)
        if self.request is not None and self.outcome is not None:
            return
        if self.accepted:
            if code in _FINAL_ONCE_ACCEPTED:
                self.end(error)
        elif code == "unknown_task" and self.withdrawal is None:
            pass  # It answers an earlier withdrawal of this id, not this submission.
        elif code != "unavailable":
            self.stray = code != "id_reused"
            self.end(error)
        elif self.withdrawal is None:
            if self._unavailable_since is None:
                self._unavailable_since = now
            if now - self._unavailable_since < _UNAVAILABLE_SECONDS:
                self._hurry()
            else:
                self._abandon(error)

    # A stream's chunks

    def _on_chunks(self, message: Chunks) -> None:
        chunks = self.chunks
        if chunks is None or self.withdrawal is not None or self.outcome is not None:
            return
        if self._deadline > self._heard:
            self._deadline = self._heard  # It was for the first chunk.
            self._interval = 0.5
            self._schedule()
        was_whole = chunks.is_whole
        if chunks.add(message):
            self._ack(chunks)
        if chunks.is_whole and not was_whole:
            self._hurry()
        if self.winner is None and message.first == 0:
            self.repeat()  # The `accepted` that names the winner is lost or late.

    def take_chunk(self) -> Payload | None:
        """The next chunk if it is there, which makes room for another."""
        chunks = self.chunks
        if chunks is None or not chunks.ready or self.winner is None:
            return None
        chunk = chunks.ready.popleft()
        if not (self.ended or chunks.is_whole) and (
            chunks.wants_ack
            or (chunks.is_full and self._tools.loop.time() - self._acked_at >= _UNBLOCK_SECONDS)
        ):
            self._ack(chunks)
        return chunk

    def _ack(self, chunks: ChunkBuffer) -> None:
        self._acked_at = self._tools.loop.time()
        self._tools.send(self.skill, chunks.ack(self.id))

    # Giving up

    def withdraw(self, *, leave: bool = False) -> None:
        """Cancel the task. With `leave`, the market lets it go on if others wait for it."""
        if self.ended or self.outcome is not None:
            return
        if self.withdrawal is None or (self.withdrawal.leave and not leave):
            self.withdrawal = Withdraw(task=self.id, leave=leave)
            self._hurry()
            self.repeat()

    def _abandon(self, error: HedgebidError) -> None:
        self.stray = self.request is not None
        self.end(error)

    def _silence_error(self) -> NoMarket:
        fault = f"the market stopped answering about task {self.id}: check"
        if not self.accepted:
            # Brokers drop what an account may not send without telling it.
            fault = (
                f"the market never took task {self.id}: check that {self._tools.account} "
                f"may be a consumer of {self.skill!r} (`hedgebid accounts list`), and"
            )
        advice = "that it is running (`hedgebid doctor`), then ask again with that task id"
        return NoMarket(f"{fault} {advice} to learn the outcome")

    # The end

    def _on_outcome(self, outcome: OutcomeMessage) -> None:
        first, self.outcome = self.outcome is None, outcome
        if self.chunks is not None and first:
            self._close_stream(self.chunks, outcome)
        if outcome.settled or self.receipt is not None:
            self.end()
        elif first and not self._until_settled:
            # The receipt is usually a round trip behind, and worth that short a wait.
            assert self._timer is not None
            self._timer.cancel()
            self._timer = self._tools.loop.call_later(_RECEIPT_SECONDS, self.end)

    def _close_stream(self, chunks: ChunkBuffer, outcome: OutcomeMessage) -> None:
        if outcome.status != "completed":
            return
        if self.winner is None:
            self.winner, self.max_spend = outcome.winner, outcome.spent
        if outcome.chunks is not None:
            chunks.total = outcome.chunks
        elif outcome.result is not None and not chunks.received:
            # The winner does not stream, so its whole result is the only chunk.
            chunks.add(Chunks(task=self.id, first=0, items=(outcome.result,), last=True))

    def _on_receipt(self, receipt: Receipt) -> None:
        overtook, self.receipt = self.receipt is None, receipt
        if self.outcome is not None or self._until_settled:
            self.end()
        elif overtook:
            self.repeat()

    def end(self, error: HedgebidError | None = None) -> None:
        """Stop asking. `error` is for those who wait, unless the outcome has come."""
        if self.ended:
            return
        self.error, self.ended = error, True
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if self._checks is not None:
            self._checks.cancel()
        if self.span is not None:
            status = self.outcome.status if self.outcome else "unanswered"
            self.span.end(status, failed=status not in ("completed", "cancelled"))
        self._wake()
        self._tools.on_end(self)

    # Waiting

    async def until(self, condition: Callable[[], bool] = bool) -> None:
        """Wait until the task ends, or an answer makes the condition hold."""
        while not (self.ended or condition()):
            waiter = self._tools.loop.create_future()
            self._waiters[waiter] = condition
            try:
                await waiter
            finally:
                del self._waiters[waiter]

    def _wake(self) -> None:
        for waiter, condition in self._waiters.items():
            if (self.ended or condition()) and not waiter.done():
                waiter.set_result(None)
