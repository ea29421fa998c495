"""The operator's actions. They come through the store, so they reach any auctioneer."""

from hedgebid_broker.logs import get_logger
from hedgebid_marketplace.service.active import Condition, Holdings
from hedgebid_marketplace.service.persistence.committing import Committer
from hedgebid_marketplace.service.runner import TaskRunner
from hedgebid_marketplace.store.actions import PendingAction
from hedgebid_marketplace.store.leases import LeaseState
from hedgebid_marketplace.task import Overruled

log = get_logger("auctioneer")


class OperatorOrders:
    def __init__(
        self, holdings: Holdings, condition: Condition, runner: TaskRunner, committer: Committer
    ) -> None:
        self._holdings = holdings
        self._condition = condition
        self._runner = runner
        self._committer = committer
        # With the epoch and the commit.
        self._carried_out: dict[int, tuple[PendingAction, int, int]] = {}

    def pause(self, state: LeaseState) -> None:
        dispatcher = self._runner.dispatcher
        bidders, paused = dispatcher.bidders, (state.paused_skills, state.paused_providers)
        if paused != (bidders.paused_skills, bidders.paused_providers):
            bidders.paused_skills, bidders.paused_providers = paused
            dispatcher.reconsider(list(self._holdings.tasks.values()), after_standstill=True)

    def carry_out(self, orders: list[PendingAction]) -> None:
        """An order comes with every renewal until `done` names it."""
        earlier, self._carried_out = self._carried_out, {}
        for order in orders:
            if (skill := self._holdings.skills.get(order.skill)) is None:
                continue
            if order.id in earlier and earlier[order.id][1] == skill.epoch:
                self._carried_out[order.id] = earlier[order.id]
                continue
            log.info("operator's order", kind=order.kind, skill=order.skill, target=order.target)
            now = self._condition.store_time()
            if order.kind == "suspend":
                skill.pricer.suspend(order.target, now, order.seconds or 0, order.why)
            elif order.kind == "lift":
                skill.pricer.lift(order.target, now)
            elif active := skill.tasks.get(order.target):
                self._runner.step(active, Overruled())
            self._committer.store_learner(skill)
            self._carried_out[order.id] = order, skill.epoch, self._committer.begun + 1

    def done(self) -> tuple[int, ...]:
        skills = self._holdings.skills
        return tuple(
            number
            for number, (order, epoch, commit) in self._carried_out.items()
            if self._committer.finished >= commit
            and order.skill in skills
            and skills[order.skill].epoch == epoch
        )
