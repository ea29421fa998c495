"""One step of one task, with the ways it can speak."""

from dataclasses import dataclass, field

from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import (
    Cancel,
    Hire,
    Message,
    Minutes,
    Payment,
    Progress,
    Release,
)
from hedgebid_broker.protocol.money import as_amount
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task.events import Effects, Send
from hedgebid_marketplace.task.state import HireState, Task


@dataclass(slots=True)
class StepContext:
    task: Task
    now: float
    effects: Effects = field(default_factory=Effects)

    @property
    def time_left(self) -> float:
        return max(0.0, self.task.request.deadline - self.now)

    def tell(self, receiver: Address, message: Message, due: float | None = None) -> None:
        self.effects.sends.append(Send(topics.inbox(receiver), message, due))

    def tell_consumer(self, message: Message) -> None:
        for instance in self.task.listeners:
            self.tell(Address(self.task.consumer, instance), message)

    def report(self, event: str, provider: str | None = None, detail: str | None = None) -> None:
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
                )
            )

    def publish_minutes(self) -> None:
        task = self.task
        minutes = Minutes(
            task=task.key, epoch=task.epoch, at=self.now, rules=task.rules, award=task.award
        )
        self.effects.sends.append(Send(topics.minutes(task.skill), minutes))

    def release(self, provider: Address) -> None:
        task = self.task
        self.tell(provider, Release(task=task.key, skill=task.skill, epoch=task.epoch))

    def send_hire(self, hire: HireState, due: float | None = None) -> None:
        task = self.task
        assert task.payload is not None, "a task keeps its payload until it ends"
        message = Hire(
            task=task.key,
            skill=task.skill,
            epoch=task.epoch,
            payload=task.payload,
            payment=as_amount(hire.payment),
            deadline=self.time_left,
            max_result=task.rules.max_result,
            trace=task.request.trace,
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
        amount = as_amount(hire.payment)
        message = Payment(task=task.key, skill=task.skill, epoch=task.epoch, amount=amount)
        self.tell(hire.address, message)
