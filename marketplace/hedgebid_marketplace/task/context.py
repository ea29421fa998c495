"""One step of one task: what it may ask of the market around it, and the ways it can speak."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import (
    Accepted,
    AuctionRecord,
    Award,
    Call,
    Cancel,
    Dispatched,
    Hire,
    Message,
    Payment,
    Progress,
    Release,
    StandingOffer,
)
from hedgebid_broker.protocol.money import as_amount
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task.events import Effects, Send
from hedgebid_marketplace.task.state import HireState, Task


class Surroundings:
    """What a task cannot know by itself. These answers are those of a market with no other task."""

    def standing_bids(self, task: Task) -> Literal["none", "too_dear", "some"]:
        return "none"

    def has_place(self, task: Task, provider: Address, *, in_turn: bool) -> bool:
        """Whether a due hire may be made. `in_turn`: the task was chosen ahead of all that wait."""
        return True


ALONE = Surroundings()


@lru_cache(maxsize=256)
def _standing_offer(provider: str, instance: str, cost: int) -> StandingOffer:
    return StandingOffer(provider=provider, instance=instance, cost=cost)


@dataclass(slots=True)
class StepContext:
    """The task, the time, and the effects that this step has had so far."""

    task: Task
    now: float
    market: Surroundings = ALONE
    effects: Effects = field(default_factory=Effects)
    _release: Release | None = None  # One serves every loser.

    @property
    def time_left(self) -> float:
        return max(0.0, self.task.request.deadline - self.now)

    def tell(
        self, receiver: Address, message: Message, due: float | None = None, can_wait: bool = False
    ) -> None:
        self.effects.sends.append(Send(topics.inbox(receiver), message, due, can_wait))

    def tell_consumer(self, message: Message, can_wait: bool = False) -> None:
        for instance in self.task.listeners:
            self.tell(Address(self.task.consumer, instance), message, can_wait=can_wait)

    def accepted(self, *, left: bool = False) -> Accepted:
        task = self.task
        streaming = task.having("streaming") if task.stream else None
        return Accepted(
            task=task.request.task,
            deadline=self.time_left,
            winner=streaming[0].provider if streaming else None,
            max_spend=as_amount(sum(hire.cost for hire in task.hired)) if streaming else None,
            left=left,
        )

    def report(
        self,
        event: str,
        provider: str | None = None,
        detail: str | None = None,
        progress: float | str | None = None,
    ) -> None:
        task = self.task
        if task.request.progress:
            task.progress_sent += 1
            self.tell_consumer(
                Progress(
                    task=task.request.task,
                    sequence=task.progress_sent,
                    event=event,
                    at=self.now,
                    provider=provider,
                    detail=detail,
                    progress=progress,
                )
            )

    def publish_minutes(self, award: Award | None = None, full: tuple[str, ...] = ()) -> None:
        task = self.task
        planned = [(e.provider, task.bids[e.provider]) for e in award.plan] if award else []
        minutes = AuctionRecord(
            task=task.key,
            epoch=task.epoch,
            at=self.now,
            rules=task.rules,
            award=award,
            round=max(1, task.rounds),
            full=full,
            standing=tuple(
                _standing_offer(name, bid.instance, bid.cost)
                for name, bid in planned
                if bid.standing
            ),
            instances={name: bid.instance for name, bid in planned if name in task.spares} or None,
        )
        self.effects.sends.append(Send(topics.minutes(task.skill), minutes))

    def publish_dispatch(self, decision: str, provider: str | None = None) -> None:
        task = self.task
        message = Dispatched(
            task=task.key, epoch=task.epoch, at=self.now, decision=decision, provider=provider
        )
        self.effects.sends.append(Send(topics.minutes(task.skill), message))

    def call(self, window: float) -> Call:
        task, request = self.task, self.task.request
        return Call(
            task=task.key,
            skill=task.skill,
            epoch=task.epoch,
            window=min(self.time_left, window),
            deadline=self.time_left,
            value=request.value,
            max_price=as_amount(task.rules.max_price),
            mechanism=task.rules.mechanism,
            payload_size=task.payload_size,
            description=request.description,
            task_class=request.task_class,
            size=request.size,
            stream=request.stream,
            queues=True,
        )

    def release(self, provider: Address) -> None:
        task = self.task
        if self._release is None:
            self._release = Release(task=task.key, skill=task.skill, epoch=task.epoch)
        bid = task.bid_of(provider)
        holds_place = bid is None or bid.places is None
        self.tell(provider, self._release, can_wait=not holds_place)

    def release_bid(self, provider: Address) -> None:
        """Tell a bidder once that it lost. A standing bid never heard of the task."""
        bid = self.task.bid_of(provider)
        if bid and not (bid.standing or bid.released):
            bid.released = True
            self.release(provider)

    def release_unplanned(self) -> None:
        """Release every bid that has no part in the plan."""
        task = self.task
        if not task.spares and all(bid.standing or bid.released for bid in task.bids.values()):
            return
        planned = {hire.address for hire in task.plan}
        for provider, _ in task.offers():
            if provider not in planned:
                self.release_bid(provider)

    def send_hire(self, hire: HireState, due: float | None = None) -> None:
        task = self.task
        assert task.payload is not None, "a task keeps its payload until it ends"
        bid = task.bid_of(hire.address)
        standing = bid if bid and bid.standing else None
        message = Hire(
            task=task.key,
            skill=task.skill,
            epoch=task.epoch,
            payload=task.payload,
            payment=as_amount(hire.payment),
            deadline=self.time_left,
            max_result=task.rules.max_result,
            trace=task.request.trace,
            attempt=hire.attempt,
            bid=as_amount(standing.cost) if standing else None,
            call=self.call(0) if standing else None,
            stream=task.request.stream,
            reports=task.request.progress,
        )
        self.tell(hire.address, message, due)

    def send_cancel(self, hire: HireState, due: float | None = None) -> None:
        task = self.task
        message = Cancel(
            task=task.key,
            skill=task.skill,
            epoch=task.epoch,
            reason=hire.cancel_reason or hire.work,
            void=hire.pay == "void",
        )
        self.tell(hire.address, message, due)

    def send_payment(self, hire: HireState) -> None:
        task = self.task
        amount = as_amount(hire.cost)
        message = Payment(task=task.key, skill=task.skill, epoch=task.epoch, amount=amount)
        self.tell(hire.address, message, can_wait=True)
