"""A running consumer: its open orders, and the way in and out of the market."""

import asyncio

from hedgebid_agents.consumer.task import Order
from hedgebid_agents.consumer.terms import Request
from hedgebid_agents.link import Link
from hedgebid_agents.timing import Recent, Repeater, happens
from hedgebid_agents.user_code import UserCode
from hedgebid_agents.values import encode_within
from hedgebid_broker.errors import NoMarket, Refused
from hedgebid_broker.protocol import features, topics
from hedgebid_broker.protocol.messages import (
    Accepted,
    AnyMessage,
    Check,
    Inquiry,
    InquiryAnswer,
    Message,
    Outcome,
    Progress,
    Receipt,
    Refusal,
)
from hedgebid_broker.transport import Transport

_WELCOME_SECONDS = 3
_WITHDRAW_SECONDS = 2
_INQUIRY_SECONDS = 10


class ConsumerSession(Link):
    def __init__(self, transport: Transport, instance: str) -> None:
        super().__init__(transport, instance, "consumer")
        self.code = UserCode()
        self.orders: dict[str, Order] = {}
        # The skills of tasks given up while a submission may still be on its way.
        self.unwanted: Recent[str] = Recent()
        self._inquiries: dict[str, asyncio.Future[InquiryAnswer]] = {}
        self._closing = False

    async def start(self) -> None:
        await self.connect()
        if not await happens(self.welcomed, _WELCOME_SECONDS):
            raise NoMarket(
                "the broker answers, but no auctioneer does: start one with `hedgebid up` or "
                "`hedgebid auctioneer` and wait until it prints `ready`, or look for the cause "
                "with `hedgebid doctor`"
            )

    async def stop(self) -> None:
        """Withdraw what is still open, since nobody will collect its result."""
        self._closing = True
        try:
            orders = [order for order in self.orders.values() if order.request or order.withdrawing]
            for order in orders:
                order.withdraw()
            ends = self.loop.time() + _WITHDRAW_SECONDS
            for order in orders:
                await happens(order.ended, ends - self.loop.time())
        finally:
            self.abort()
            await self.disconnect()
        await self.code.finish()

    def abort(self) -> None:
        self._closing = True
        self.silence()
        for order in list(self.orders.values()):
            order.end(NoMarket(f"the consumer closed before task {order.task} was settled"))

    async def place(self, request: Request) -> Order:
        submit = request.submit
        try:
            data = encode_within(submit, submit.payload, self.max_payload)
        except ValueError as error:
            raise ValueError(f"the payload {error}") from None
        order = await self._new_order(request.skill, submit.task, request)
        self.unwanted.discard(submit.task)
        order.open(data)
        return order

    async def fetch_receipt(self, skill: str, task: str) -> Receipt | Outcome:
        order = await self._new_order(skill, task, None)
        order.open()
        try:
            await order.ended.wait()
        finally:
            order.end()
        if order.error is not None:
            raise order.error
        final = order.receipt or order.outcome
        assert final is not None
        return final

    async def inquire(self, skill: str | None, inquiry: Inquiry) -> InquiryAnswer:
        """Send a question until it is answered: on a skill's topic, or else on the presence topic.

        Raises Refused if the market refuses it or takes no inquiries, and NoMarket after silence.
        """
        if features.INQUIRIES not in self.features:
            raise Refused("unsupported", "this market takes no inquiries: upgrade its auctioneer")
        address = self.address
        topic = topics.presence(address) if skill is None else topics.from_consumer(address, skill)
        answer = self._inquiries[inquiry.task] = self.loop.create_future()
        repeater = Repeater()
        repeater.start(lambda: self.publish(topic, inquiry), 0.5, 2)
        self.publish(topic, inquiry)
        try:
            return await asyncio.wait_for(answer, _INQUIRY_SECONDS)
        except TimeoutError:
            raise NoMarket("the market did not answer: check it with `hedgebid doctor`") from None
        finally:
            repeater.stop()
            del self._inquiries[inquiry.task]

    def send(self, skill: str, message: Message | bytes) -> None:
        self.publish(topics.from_consumer(self.address, skill), message)

    def forget(self, order: Order) -> None:
        del self.orders[order.task]

    def repeat_unanswered(self) -> None:
        for order in list(self.orders.values()):
            order.repeat()

    def receive(self, message: AnyMessage) -> None:
        answer = self._inquiries.get(getattr(message, "task", None) or "")
        if answer is not None and not answer.done():
            if isinstance(message, Refusal):
                answer.set_exception(Refused(message.code, message.detail))
            elif isinstance(message, InquiryAnswer):
                answer.set_result(message)
            return
        if not isinstance(message, Accepted | Outcome | Receipt | Check | Progress | Refusal):
            return
        task = message.task or ""
        if order := self.orders.get(task):
            order.receive(message)
        elif isinstance(message, Accepted | Check) and (skill := self.unwanted.get(task)):
            order = self.orders[task] = Order(self, skill, task, None)
            order.withdraw()
        elif isinstance(message, Refusal) and not task:
            self.log.warning("refused", code=message.code, detail=message.detail)

    async def _new_order(self, skill: str, task: str, request: Request | None) -> Order:
        # Answers name only the task id, so calls that share one take turns.
        while earlier := self.orders.get(task):
            if request and earlier.request and not _same_work(request, earlier.request):
                raise Refused("id_reused", f"task id {task} is in use for other work: use another")
            await earlier.ended.wait()
        if self._closing:
            raise RuntimeError("the consumer is closed: use it inside `async with`")
        order = self.orders[task] = Order(self, skill, task, request)
        return order


def _same_work(one: Request, other: Request) -> bool:
    return one.skill == other.skill and one.submit.payload == other.submit.payload


Buyer = ConsumerSession
