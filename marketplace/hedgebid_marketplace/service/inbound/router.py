"""Takes each message about a task to that task: a new one, one in memory, or a stored one."""

import hashlib
from typing import TYPE_CHECKING

from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol.messages import (
    ConsumerMessage,
    Failure,
    Result,
    Started,
    Submit,
    Verdict,
    Withdraw,
    task_key,
)
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.active import ActiveTask, LeasedSkill
from hedgebid_marketplace.service.inbound.admission import AdmissionQueue, Arrival
from hedgebid_marketplace.service.inbound.rules import rules_for
from hedgebid_marketplace.store.journal import Admission
from hedgebid_marketplace.store.schema import OPEN
from hedgebid_marketplace.store.tasks import StoredTask
from hedgebid_marketplace.task import Received, answer_stranger, open_task, step

if TYPE_CHECKING:
    from hedgebid_marketplace.service.runner import TaskRunner

_MOST_EARLY_WITHDRAWALS = 10_000


class TaskRouter:
    def __init__(self, floor: "TaskRunner") -> None:
        self._floor = floor
        self._withdrawn: dict[str, None] = {}  # cancels that found no task to act on
        self.intake = AdmissionQueue(self._open)

    def from_consumer(self, desk: LeasedSkill, heard: Received, at: float) -> None:
        floor, message = self._floor, heard.message
        consumer = heard.sender.name
        key = task_key(consumer, message.task)
        if live := floor.tasks.get(key):
            if self._is_same_task(desk, heard, live.task.skill, live.fingerprint):
                floor.step(live, heard)
        elif self.intake.holds(consumer, key):
            if isinstance(message, Withdraw):
                self._remember_withdrawal(key)
                self.intake.open_at_once(consumer, key)
        elif isinstance(message, Submit):
            if shortage := self._lack_of_room(consumer):
                self._refuse(heard, "too_many_tasks", shortage)
            else:
                self.intake.add(consumer, Arrival(key, desk, heard, at), message.deadline)
        elif not isinstance(message, Verdict):
            floor.committer.look_up(desk, key, heard)

    def from_provider(self, desk: LeasedSkill, heard: Received) -> None:
        key = heard.message.task
        if live := desk.tasks.get(key):
            if live.submission is None:
                self._floor.step(live, heard)
        elif isinstance(heard.message, Started | Result | Failure):
            self._floor.committer.look_up(desk, key, heard)
        else:
            self._answer_stranger(desk, heard)

    def answer_from_store(
        self, desk: LeasedSkill, heard: Received, key: str, stored: StoredTask | None
    ) -> None:
        floor, message = self._floor, heard.message
        if not floor.serves(desk):
            return
        if not isinstance(message, ConsumerMessage):
            if stored and stored.task and stored.skill == desk.skill:
                self._repeat_answers(desk, heard, stored)
            else:
                self._answer_stranger(desk, heard)
        elif key in floor.tasks:
            self.from_consumer(desk, heard, floor.loop.time())
        elif stored is None:
            if isinstance(message, Withdraw):
                self._remember_withdrawal(key)
            self._refuse(heard, "unknown_task", "this account has no such task: submit it first")
        elif not self._is_same_task(desk, heard, stored.skill, stored.fingerprint):
            pass
        elif stored.task is None:
            detail = (
                f"this task ended as {stored.status}, so long ago that its result has been "
                "deleted: use a new task id to run it again"
            )
            self._refuse(heard, "forgotten", detail)
        else:
            self._repeat_answers(desk, heard, stored)

    def apply_withdrawal(self, recovered: ActiveTask) -> None:
        """Honour a cancel that came while the database was down."""
        if recovered.key in self._withdrawn:
            task = recovered.task
            consumer = Address(task.consumer, task.listeners[-1])
            self._floor.step(recovered, Received(consumer, Withdraw(task=task.request.task)))

    def refuse_unavailable(self, heard: Received) -> None:
        if isinstance(heard.message, Withdraw):
            self._remember_withdrawal(task_key(heard.sender.name, heard.message.task))
        detail = "the market cannot write to its database: try again later, and tell the operator"
        self._refuse(heard, "unavailable", detail)

    def _open(self, arrival: Arrival) -> ActiveTask | None:
        key, desk, heard, at = arrival
        floor, submit = self._floor, heard.message
        assert isinstance(submit, Submit)
        if not floor.serves(desk) or key in floor.tasks:
            return None  # Things changed while it waited. Its consumer repeats it.
        now = floor.loop.time()
        try:
            expected = floor.roster.expected(desk.skill)
            settling = max(floor.settled_at, desk.hopeful_until) - now
            rules = rules_for(submit, desk.skill, floor.settings, expected, settling)
        except Refused as refusal:
            self._refuse(heard, refusal.code, refusal.detail)
            return None
        task, effects = open_task(
            heard.sender,
            desk.skill,
            submit,
            rules,
            epoch=desk.epoch,
            now=now - at,
            withdrawn=key in self._withdrawn,
        )
        live = ActiveTask(key, task, desk, at, _fingerprint(submit), submission=heard)
        live.admission = Admission(
            consumer=task.consumer,
            fingerprint=live.fingerprint,
            submitted_at=at + floor.clock_offset,
            payload=task.payload.model_dump_json() if task.payload else None,
        )
        floor.add(live)
        floor.carry_out(live, effects)
        return live

    def _lack_of_room(self, consumer: str) -> str | None:
        floor, settings = self._floor, self._floor.settings
        if (
            floor.unended[consumer] + self.intake.size_for(consumer)
            >= settings.max_tasks_per_account
        ):
            whose, limit = "this account", settings.max_tasks_per_account
        elif len(floor.tasks) + self.intake.size >= settings.max_tasks:
            whose, limit = "the auctioneer", settings.max_tasks
        else:
            return None
        return f"{whose} has {limit} tasks in flight, which is the limit: wait for some to end"

    def _is_same_task(
        self, desk: LeasedSkill, heard: Received, skill: str, fingerprint: str
    ) -> bool:
        message = heard.message
        if skill != desk.skill:
            difference = f"the skill {skill!r}"
        elif isinstance(message, Submit) and _fingerprint(message) != fingerprint:
            difference = "another payload"
        else:
            return True
        self._refuse(heard, "id_reused", f"this task id was used with {difference}: use a new id")
        return False

    def _repeat_answers(self, desk: LeasedSkill, heard: Received, stored: StoredTask) -> None:
        # An open task that is not in memory has a new leaseholder, who will answer.
        if stored.task and stored.task.ending and stored.stage != OPEN:
            stored.task.epoch = desk.epoch
            for topic, message, _ in step(stored.task, heard, stored.task.ending.at).sends:
                self._floor.outbox.publish(topic, message)

    def _answer_stranger(self, desk: LeasedSkill, heard: Received) -> None:
        if answer := answer_stranger(heard.message, desk.skill, desk.epoch):
            self._floor.outbox.tell(heard.sender, answer)

    def _remember_withdrawal(self, key: str) -> None:
        self._withdrawn[key] = None
        if len(self._withdrawn) > _MOST_EARLY_WITHDRAWALS:
            del self._withdrawn[next(iter(self._withdrawn))]

    def _refuse(self, heard: Received, code: str, detail: str) -> None:
        self._floor.outbox.refuse(heard.sender, code, detail, heard.message.task)


def _fingerprint(submit: Submit) -> str:
    payload = submit.payload
    return hashlib.sha256(f"{payload.type}:{payload.data}".encode()).hexdigest()[:32]
