"""A task's course through the auctioneer, from top to bottom.

`open` makes the task. Each event then goes through `step` to its state machine, whose effects
`_carry_out` hands to the dispatcher and the committer. What a step decided is sent only once it is
stored, in `take_commit`, and a task that has nothing left to wait for goes out through `remove`.
"""

from collections.abc import Callable, Sequence

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import (
    AuctionRecord,
    Call,
    Cancel,
    Release,
    RollCall,
    Rules,
    Submit,
)
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.active import ActiveTask, Condition, Holdings, LeasedSkill
from hedgebid_marketplace.service.dispatch.dispatcher import Dispatcher
from hedgebid_marketplace.service.dispatch.recalling import RecallList
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.observer import Observer
from hedgebid_marketplace.service.outbox import Outbox
from hedgebid_marketplace.service.persistence.committing import Committer, StoredChange
from hedgebid_marketplace.service.settled import SettledTasks
from hedgebid_marketplace.service.unhurried import UnhurriedMessages
from hedgebid_marketplace.service.workers import Workers
from hedgebid_marketplace.store.journal import Admission
from hedgebid_marketplace.task import (
    Effects,
    Event,
    Received,
    Resumed,
    Send,
    Task,
    Tick,
    next_wake,
    open_task,
    step,
)

# How long agents may take to find the market again after an outage.
SETTLING_TIME = 2.0
# A task that does not exist. A `stopped` for it shows that its sender may sell the skill.
PROBE = "-:-"
_TICK = Tick()
# Between roll calls to a silent provider. The link that lost its answer may well lose these too.
_HELLO_WAITS = (1, 4, 15, 30)
# After one of these a task's bidders may have room. A record follows a call that found some.
_MAKES_ROOM = (Release, Cancel, AuctionRecord)

log = get_logger("auctioneer")


class TaskRunner:
    """Steps the tasks' state machines, and carries out their effects."""

    def __init__(
        self,
        *,
        holdings: Holdings,
        condition: Condition,
        roster: Roster,
        committer: Committer,
        outbox: Outbox,
        unhurried: UnhurriedMessages,
        workers: Workers,
        observers: list[Observer],
        settled: SettledTasks,
    ) -> None:
        self._holdings = holdings
        self._condition = condition
        self._loop = condition.loop
        self._roster = roster
        self._committer = committer
        self._outbox = outbox
        self._unhurried = unhurried
        self._settled = settled
        self.on_removal: Callable[[ActiveTask], None] = lambda active: None
        self.recalls = RecallList(self._step_if_online)
        self.dispatcher = Dispatcher(
            holdings=holdings,
            condition=condition,
            roster=roster,
            workers=workers,
            observers=observers,
            step=self.step,
            recalled=self.recalls.count,
        )

    def open(
        self,
        skill: LeasedSkill,
        submission: Received,
        rules: Rules,
        *,
        at: float,
        fingerprint: str,
        withdrawn: bool,
    ) -> ActiveTask:
        """`at` is when the submission came, on the loop's clock."""
        submit = submission.message
        assert isinstance(submit, Submit)
        task, effects = open_task(
            submission.sender,
            skill.name,
            submit,
            rules,
            epoch=skill.epoch,
            now=self._loop.time() - at,
            withdrawn=withdrawn,
            market=self.dispatcher,
        )
        active = ActiveTask(task.key, task, skill, at, fingerprint, submission=submission)
        active.admission = Admission(
            consumer=task.consumer,
            fingerprint=fingerprint,
            submitted_at=at + self._condition.clock_offset,
            payload=task.payload.model_dump_json() if task.payload else None,
        )
        self.add(active)
        self._carry_out(active, effects)
        return active

    def add(self, active: ActiveTask) -> None:
        self._holdings.add(active)
        active.skill.last_used = self._loop.time()
        self.dispatcher.count_places(active)

    def step(self, active: ActiveTask, event: Event, at_least: float = 0.0) -> None:
        now = self._loop.time()
        if now > self._condition.awake_by:
            self.notice_stall()
        if not active.current:
            return
        try:
            effects = step(
                active.task, event, max(at_least, now - active.origin), self.dispatcher, _log_error
            )
        except Exception as error:
            _log_error(active.task)
            self._committer.set_aside(active, error)
            return
        if effects.ended:
            self._holdings.note_ending(active)
        self._carry_out(active, effects)

    def _carry_out(self, active: ActiveTask, effects: Effects) -> None:
        task = active.task
        # The dispatcher goes first, so that a plan made at once shares this step's commit.
        self.dispatcher.note(active, effects)
        # Unless a message waits for it, a change may share the commit of a plan or a result.
        urgent = not all(send.can_wait for send in effects.sends)
        if effects.store:
            active.payments += effects.payments
            active.refunds += effects.refunds
            active.results.update(effects.results)
            active.ended |= effects.ended
            active.settled |= effects.settled
            self._committer.store(active, urgent=urgent)
        if active.after_next is not None:
            active.after_next += effects.sends
            if urgent and not effects.store:
                self._committer.store(active)
        elif active.after_current is not None:
            active.after_current += effects.sends
        else:
            self._send(active, effects.sends)
        for provider in effects.silent:
            self._note_silence(active, provider)
        if effects.parked:
            self.recalls.park(active)
        if self.recalls and (task.ending or task.award):
            self.recalls.remove(active, served=task.ending is None and effects.store)
        self._set_timer(active, next_wake(task))

    def take_commit(self, stored: StoredChange) -> None:
        """The task's change is in the store, so what waited for it may leave."""
        active, task = stored.active, stored.active.task
        sends, active.after_current = active.after_current or [], None
        self._send(active, sends)
        if stored.record:
            active.skill.pricer.remember(stored.record)
        if stored.settled and task.ending:
            self._settled.add(task)
        if task.done and active.after_next is None:
            self.remove(active)

    def _send(self, active: ActiveTask, sends: Sequence[Send]) -> None:
        task = active.task
        for topic, message, due, can_wait in sends:
            if type(message) is Call and (probe := self._probe_instead(active, topic)):
                message = probe
            if can_wait:
                self._unhurried.send_soon(active.key, topic, message)
            else:
                due = None if due is None else active.origin + due
                self._unhurried.send_now(active.key, topic, message, due)
        if self.recalls and any(isinstance(send.message, _MAKES_ROOM) for send in sends):
            self.recalls.offer_places(task.bids or task.passes)

    def remove(self, active: ActiveTask) -> None:
        if active.timer:
            active.timer.cancel()
        self._holdings.remove(active)
        self.dispatcher.forget(active)
        self.on_removal(active)
        if self.recalls:
            self.recalls.remove(active)

    def close_skill(self, skill: LeasedSkill) -> None:
        for active in list(skill.tasks.values()):
            self.remove(active)
        del self._holdings.skills[skill.name]

    def resume_all(self) -> None:
        """The market was away, and that time counts against nobody."""
        self._condition.settled_at = self._loop.time() + SETTLING_TIME
        tasks = list(self._holdings.tasks.values())
        for active in tasks:
            self.step(active, Resumed(active.skill.epoch))
        self.dispatcher.reconsider(tasks, after_standstill=True)

    def notice_stall(self) -> None:
        if self._loop.time() <= self._condition.awake_by:
            return
        self._condition.awake_by = float("inf")
        log.warning("this process stood still: its tasks are not held against any provider")
        if self._condition.online:
            self.resume_all()

    def _probe_instead(self, active: ActiveTask, topic: str) -> Cancel | None:
        """The broker guards who reads a skill's calls, but not who gets one in an inbox."""
        receiver = topics.receiver_of(topic)
        if receiver is None or receiver.name in (active.task.request.only or ()):
            return None
        skill = active.skill
        seller = self._roster.sellers(skill.name).get(receiver)
        if seller and seller.proven:
            return None
        return Cancel(task=PROBE, skill=skill.name, epoch=skill.epoch, reason="unknown", void=True)

    def _note_silence(self, active: ActiveTask, provider: Address) -> None:
        skill, rules, now = active.skill, active.task.rules, self._loop.time()
        skill.hopeful_until = now + rules.confirm_timeout
        if (seller := self._roster.sellers(skill.name).get(provider)) is None:
            return
        # One missed window may be a backlog, and dropping it would fail every task behind this.
        is_gone = not seller.awaited and now - seller.silent_since >= rules.confirm_timeout
        if not seller.called or (rules.direct and is_gone):
            # No call that it could answer would reach it again, so it must say hello.
            self._roster.remove(provider, skill.name)
            self._ask_for_hello(provider, skill.name, _HELLO_WAITS)
        else:
            self._roster.note_silence(provider, skill.name, now)

    def _ask_for_hello(self, provider: Address, skill: str, waits: Sequence[float]) -> None:
        if self._outbox.open and provider not in self._roster.sellers(skill):
            self._outbox.tell(provider, RollCall())
            if waits:
                self._loop.call_later(waits[0], self._ask_for_hello, provider, skill, waits[1:])

    def _set_timer(self, active: ActiveTask, wake: float | None) -> None:
        if wake == active.wake:
            return
        if active.timer:
            active.timer.cancel()
        active.wake = wake
        if wake is not None:
            active.timer = self._loop.call_at(active.origin + wake, self._tick, active, wake)

    def _tick(self, active: ActiveTask, wake: float) -> None:
        active.timer = active.wake = None
        # Rounding can put the loop's clock a hair before the time asked for.
        self._step_if_online(active, _TICK, at_least=wake)

    def _step_if_online(self, active: ActiveTask, event: Event, at_least: float = 0.0) -> None:
        # While offline nobody can be heard, so nobody is hired or given up on until `Resumed`.
        if self._condition.online:
            self.step(active, event, at_least)


def _log_error(task: Task) -> None:
    log.exception("an error ended a task", task=task.key)
