"""Takes each message about a task to that task: a new one, one in memory, or a stored one."""

import hashlib

from cachetools import LRUCache

from hedgebid_broker.errors import Refused
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import (
    Ack,
    Bid,
    Cancel,
    Charge,
    Chunks,
    ConsumerMessage,
    Failure,
    Pass,
    Result,
    Started,
    Submit,
    Verdict,
    Withdraw,
    task_key,
)
from hedgebid_broker.protocol.money import as_decimal
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.active import ActiveTask, Condition, Holdings, LeasedSkill
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.inbound.admission import AdmissionQueue, Arrival
from hedgebid_marketplace.service.inbound.probing import ProbeLimit
from hedgebid_marketplace.service.inbound.rules import fits_any_deposit, rules_for, within_funds
from hedgebid_marketplace.service.outbox import Outbox
from hedgebid_marketplace.service.persistence.committing import (
    Commit,
    Committer,
    Lookup,
    StoredChange,
)
from hedgebid_marketplace.service.runner import TaskRunner
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import StoreError
from hedgebid_marketplace.store.journal import Committed
from hedgebid_marketplace.store.schema import OPEN
from hedgebid_marketplace.store.tasks import StoredTask
from hedgebid_marketplace.task import Received, Resumed, answer_unknown_hire, step

_UNREADABLE = "the market could not store or read this task: use a new id, and tell the operator"

log = get_logger("auctioneer")


class TaskRouter:
    def __init__(
        self,
        *,
        settings: Settings,
        holdings: Holdings,
        condition: Condition,
        roster: Roster,
        runner: TaskRunner,
        committer: Committer,
        outbox: Outbox,
    ) -> None:
        self._settings = settings
        self._holdings = holdings
        self._condition = condition
        self._roster = roster
        self._runner = runner
        self._committer = committer
        self._outbox = outbox
        # Withdrawals that found no task, and whether each only left.
        self._withdrawn: LRUCache[str, bool] = LRUCache(10_000)
        self.admission = AdmissionQueue(self._open, runner.dispatcher.lacks_place)
        self._probes = ProbeLimit(condition.loop.time)
        runner.on_removal = self._note_removal

    def from_consumer(self, skill: LeasedSkill, received: Received, at: float) -> None:
        message, consumer = received.message, received.sender.name
        key = task_key(consumer, message.task)
        if active := self._holdings.tasks.get(key):
            if self._is_same_task(skill, received, active.task.skill, active.fingerprint):
                self._runner.step(active, received)
        elif self.admission.holds(consumer, key):
            if isinstance(message, Withdraw):
                if not message.leave:
                    self._withdrawn[key] = False
                self.admission.open_at_once(consumer, key)
                if message.leave and key in self._holdings.tasks:
                    self.from_consumer(skill, received, at)
        elif isinstance(message, Submit):
            if shortage := self._lack_of_room(consumer):
                self._refuse(received, "too_many_tasks", shortage)
            else:
                deadline = message.deadline or self._settings.skill(skill.name).deadline
                deadline = deadline or (message.fallback and message.fallback.deadline) or 0
                self.admission.add(consumer, Arrival(key, skill, received, at), deadline)
        elif not isinstance(message, Verdict | Ack):
            self._committer.look_up(Lookup(skill, key, received))

    def from_provider(self, skill: LeasedSkill, received: Received) -> None:
        message = received.message
        if (active := skill.tasks.get(message.task)) is None:
            if isinstance(message, Started | Result | Failure | Charge | Chunks):
                self._committer.look_up(Lookup(skill, message.task, received))
            else:
                self._answer_unknown_hire(skill, received)
        elif active.submission is not None:
            pass  # Nothing has been sent about it, so this is about a stored task of the same key.
        elif isinstance(message, Bid | Pass) and not self._may_bid(active, received.sender):
            self._answer_unknown_hire(skill, received)
        else:
            self._runner.step(active, received)

    def recover(self, skill: LeasedSkill, unfinished: list[StoredTask]) -> None:
        """Go on with stored tasks, as after a crash."""
        recovered = []
        for stored in unfinished:
            if stored.task:
                if repeat := self._holdings.tasks.get(stored.key):  # under another skill
                    self._runner.remove(repeat)
                origin = stored.submitted_at - self._condition.clock_offset
                recovered.append(
                    ActiveTask(stored.key, stored.task, skill, origin, stored.fingerprint)
                )
                stored.task.epoch = skill.epoch
                self._runner.add(recovered[-1])
        # Only now are all their places counted, so that none of them takes another's.
        for active in recovered:
            task = active.task
            if active.key in self._withdrawn:  # while the database was down
                consumer = Address(task.consumer, (task.listeners or ["-"])[-1])
                withdraw = Withdraw(task=task.request.task, leave=self._withdrawn[active.key])
                self._runner.step(active, Received(consumer, withdraw))
            self._runner.step(active, Resumed(skill.epoch))

    def take_commit(self, commit: Commit) -> None:
        answer = commit.answer
        for skill in commit.skills:
            if skill.name in answer.lost and self._holdings.serves(skill):
                log.warning("lease lost", skill=skill.name)
                self._runner.close_skill(skill)
        for stored in commit.tasks:
            if stored.active.current and self._was_stored(stored, answer):
                self._runner.take_commit(stored)
        for lookup in commit.lookups:
            self._answer_from_store(lookup, answer.found.get(lookup.key))

    def lose_store(self, error: StoreError) -> None:
        """Forget whatever may not be stored, and carry on from the store as after a crash.

        Nothing unstored was sent, and agents repeat what is unanswered, so nothing is lost.
        """
        condition = self._condition
        if condition.store_error is None:
            log.error("refusing new tasks until the database works again", cause=str(error))
            condition.renewal_due.set()
        condition.store_error = error
        for active in self._holdings.tasks.values():
            if active.submission:
                self.refuse_unavailable(active.submission)
        for skill in list(self._holdings.skills.values()):
            self._runner.close_skill(skill)

    def refuse_unavailable(self, received: Received) -> None:
        message = received.message
        if isinstance(message, Withdraw):
            self._withdrawn[task_key(received.sender.name, message.task)] = message.leave
        detail = "the market cannot write to its database: try again later, and tell the operator"
        self._refuse(received, "unavailable", detail)

    def _open(self, arrival: Arrival, funds: int | None = None) -> ActiveTask | None:
        key, skill, received, at = arrival
        submit = received.message
        assert isinstance(submit, Submit)
        if not self._holdings.serves(skill) or key in self._holdings.tasks:
            return None  # Things changed while it waited. Its consumer repeats it.
        now = self._condition.loop.time()
        settling = max(self._condition.settled_at, skill.hopeful_until) - now
        try:
            rules, terms = rules_for(submit, skill.name, self._settings, self._roster, settling)
            rules = rules if funds is None else within_funds(rules, funds)
            self._probes.check(received.sender.name, skill.name, terms, rules)
        except Refused as refusal:
            self._refuse(received, refusal.code, refusal.detail)
            return None
        only_left = self._withdrawn.get(key)
        withdrawn = only_left is not None and not (only_left and submit.detach)
        return self._runner.open(
            skill, received, rules, at=at, fingerprint=_fingerprint(submit), withdrawn=withdrawn
        )

    def _was_stored(self, stored: StoredChange, answer: Committed) -> bool:
        active = stored.active
        key, submission = active.key, active.submission
        active.submission = active.admission = None
        if key in answer.failed:
            self._abandon(active)
        elif submission and key in answer.taken:
            self._runner.remove(active)
            self._answer_from_store(Lookup(active.skill, key, submission), answer.found[key])
        elif submission and answer.short.get(key, 0) > 0 and fits_any_deposit(active.task):
            self._runner.remove(active)
            self._open(Arrival(key, active.skill, submission, active.origin), answer.short[key])
        elif submission and key in answer.short:
            self._runner.remove(active)
            detail = (
                f"this task may spend {as_decimal(stored.change.row['cover'])} and the account "
                f"{submission.sender.name} has {as_decimal(answer.short[key])} free: ask the "
                "operator for a deposit, or keep the budget within that"
            )
            self._refuse(submission, "insufficient_funds", detail)
        else:
            return True
        return False

    def _abandon(self, active: ActiveTask) -> None:
        """The store has set the task aside. Its agents must not wait for it."""
        task = active.task
        self._runner.remove(active)
        for instance in task.listeners:
            consumer = Address(task.consumer, instance)
            self._outbox.refuse(consumer, "forgotten", _UNREADABLE, task.request.task)
        cancel = Cancel(
            task=active.key, skill=task.skill, epoch=task.epoch, reason="unknown", void=True
        )
        for provider in {
            *(provider for provider, _ in task.offers()),
            *(h.address for h in task.plan),
        }:
            self._outbox.tell(provider, cancel)

    def _answer_from_store(self, lookup: Lookup, stored: StoredTask | None) -> None:
        skill, key, received = lookup
        message = received.message
        if not self._holdings.serves(skill):
            return
        if not isinstance(message, ConsumerMessage):
            if stored and stored.task and stored.skill == skill.name:
                self._repeat_answers(skill, received, stored)
            else:
                self._answer_unknown_hire(skill, received)
        elif key in self._holdings.tasks:
            self.from_consumer(skill, received, self._condition.loop.time())
        elif stored is None:
            if isinstance(message, Withdraw):
                self._withdrawn[key] = message.leave
            self._refuse(received, "unknown_task", "this account has no such task: submit it first")
        elif not self._is_same_task(skill, received, stored.skill, stored.fingerprint):
            pass
        elif stored.status == "unreadable":
            self._refuse(received, "forgotten", _UNREADABLE)
        elif stored.task is None:
            detail = (
                f"this task ended as {stored.status}, so long ago that its result has been "
                "deleted: use a new task id to run it again"
            )
            self._refuse(received, "forgotten", detail)
        else:
            self._repeat_answers(skill, received, stored)

    def _note_removal(self, active: ActiveTask) -> None:
        self.admission.forget(active)
        self._probes.note(active.task)

    def _may_bid(self, active: ActiveTask, provider: Address) -> bool:
        if not active.task.rules.direct:
            return True
        return provider in self._runner.dispatcher.bidders.audience(active.task).admitted

    def _lack_of_room(self, consumer: str) -> str | None:
        settings, holdings = self._settings, self._holdings
        own = holdings.unended[consumer] + self.admission.size_for(consumer)
        if own >= settings.max_tasks_per_account:
            whose, limit = "this account", settings.max_tasks_per_account
        elif len(holdings.tasks) + self.admission.size >= settings.max_tasks:
            whose, limit = "the auctioneer", settings.max_tasks
        else:
            return None
        return f"{whose} has {limit} tasks in flight, which is the limit: wait for some to end"

    def _is_same_task(
        self, skill: LeasedSkill, received: Received, its_skill: str, fingerprint: str
    ) -> bool:
        message = received.message
        if its_skill != skill.name:
            difference = f"the skill {its_skill!r}"
        elif isinstance(message, Submit) and _fingerprint(message) != fingerprint:
            difference = "another payload"
        else:
            return True
        advice = "use a new id" if isinstance(message, Submit) else "name that skill"
        self._refuse(received, "id_reused", f"this task id was used with {difference}: {advice}")
        return False

    def _repeat_answers(self, skill: LeasedSkill, received: Received, stored: StoredTask) -> None:
        # An open task that is not in memory has a new leaseholder, who will answer.
        if stored.task and stored.task.ending and stored.stage != OPEN:
            stored.task.epoch = skill.epoch
            for send in step(stored.task, received, stored.task.ending.at).sends:
                self._outbox.publish(send.topic, send.message)

    def _answer_unknown_hire(self, skill: LeasedSkill, received: Received) -> None:
        if answer := answer_unknown_hire(received.message, skill.name, skill.epoch):
            self._outbox.tell(received.sender, answer)

    def _refuse(self, received: Received, code: str, detail: str) -> None:
        self._outbox.refuse(received.sender, code, detail, received.message.task)


def _fingerprint(submit: Submit) -> str:
    payload = submit.payload
    return hashlib.sha256(f"{payload.type}:{payload.data}".encode()).hexdigest()[:32]
