"""Backward induction: a step's result is worth the surplus that the steps after it can expect.

The market appraises the last step under the chain's own value, the one before it under that
appraisal, and so on. Each step is then an ordinary task with a value curve.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hedgebid_agents.consumer.chains.budget import StepPrices, share_out
from hedgebid_agents.consumer.chains.steps import Step, expected_tasks
from hedgebid_agents.consumer.chains.worth import Worth
from hedgebid_agents.consumer.inquiries.quotes import auction_terms
from hedgebid_agents.consumer.session import ConsumerSession
from hedgebid_agents.ids import new_id
from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol.messages.inquiries import Appraisal, Appraise
from hedgebid_broker.protocol.money import as_amount, millionths_down


class Hopeless(Exception):
    """A step cannot pay, so the chain spends no more."""

    def __init__(self, index: int, reason: str, detail: str) -> None:
        super().__init__(index, reason, detail)
        self.index, self.reason, self.detail = index, reason, detail


@dataclass(frozen=True)
class Allowance:
    """What each task of a step is worth, and may spend."""

    worth: Worth
    max_price: float | None = None
    budget: float | None = None
    squeezed: bool = False
    """Whether the chain's value or budget has lowered the step's own max price."""


class ChainPlan:
    """The worth of each step's result, and its part of the budget."""

    def __init__(
        self,
        session: ConsumerSession,
        steps: Sequence[Step],
        terms: Sequence[Mapping[str, Any]],
        worth: Worth,
        budget: float | None,
    ) -> None:
        self._session = session
        self._steps = steps
        self._terms = terms
        self._budget = budget
        self._size = 0.0
        self._worth = {len(steps) - 1: worth}
        self._prices = [
            StepPrices(expected_tasks(step), _millionths(own.get("max_price")), None)
            for step, own in zip(steps, terms, strict=True)
        ]

    async def prepare(self, first: int, size: float) -> None:
        """Plan the steps from `first` on, unless that is done. Raises Hopeless or Refused.

        Payloads that are yet to be made are taken to have the `size` of the present one.
        """
        self._size = size
        for index in range(min(self._worth), first, -1):
            self._worth[index - 1] = await self._worth_of_start(index, first)

    async def allowance(self, index: int, tasks: int, now: float, spent: float) -> Allowance:
        """For a prepared step that starts now, after `spent` has gone. Raises Hopeless."""
        worth = self._worth[index]
        value = worth.at(now)
        if value <= 0:
            raise Hopeless(index, "deadline", "too little time is left: allow more time")
        if tasks > 1:
            appraisal = await self._appraise(index, worth.terms_from(now), tasks, index, index + 1)
            if appraisal is not None and appraisal.branch_curve:
                left = worth.points[-1][0] - now
                worth = Worth.of(value * appraisal.branch_share, appraisal.branch_curve, left, now)
        elif self._budget is not None and index - 1 not in self._worth:
            await self._appraise(index, worth.terms_from(0), 1, index, index)  # for its max price
        max_price, budget = self._share_of_budget(index, tasks, spent)
        if tasks > 1:
            # Each branch is planned as if all hung on it. Together they must not cost more than
            # that, and each should have room for a backup.
            most = as_amount(millionths_down(value) // tasks)
            budget = most if budget is None else min(budget, most)
            max_price = max_price and min(max_price, as_amount(millionths_down(most) // 2))
        squeezed = _millionths(max_price) != self._prices[index].max_price
        return Allowance(worth, max_price, budget, squeezed)

    async def _worth_of_start(self, index: int, first: int) -> Worth:
        worth = self._worth[index]
        if worth.at(0) <= 0:
            raise Hopeless(index, "not_worth_it", "its result is worth nothing: raise the value")
        terms, tasks = worth.terms_from(0), expected_tasks(self._steps[index])
        appraisal = await self._appraise(index, terms, tasks, first, index)
        if appraisal is None:
            return worth
        if appraisal.reason is not None:
            raise Hopeless(index, appraisal.reason, appraisal.detail or appraisal.reason)
        start = Worth.of(appraisal.surplus, appraisal.surplus_curve, terms["deadline"])
        # A slight fall in the chain's own value is kept, since it is what brings backups forward.
        return start.squared_off() if self._worth[len(self._steps) - 1].is_level else start

    async def _appraise(
        self, index: int, worth: Mapping[str, Any], tasks: int, first: int, end: int
    ) -> Appraisal | None:
        """None if the market is too busy to say. Steps `first` up to `end` will use the answer."""
        skill = self._steps[index].skill
        question = Appraise(
            task=new_id(),
            branches=tasks,
            steps=len(self._steps),
            blind_to=tuple(sorted({step.skill for step in self._steps[first:end]})),
            **auction_terms(skill, {"size": self._size, **self._terms[index], **worth}),
        )
        try:
            answer = await self._session.inquire(skill, question)
        except Refused as refusal:
            if refusal.code in ("rate_limited", "unavailable"):
                self._session.log.warning("a chain's step goes unplanned", cause=refusal.detail)
                return None
            name = self._steps[index].label
            raise Refused(refusal.code, f"step {index + 1} ({name}): {refusal.detail}") from None
        assert isinstance(answer, Appraisal)
        max_price, ample_price = _millionths(answer.max_price), _millionths(answer.ample_price)
        self._prices[index] = StepPrices(
            tasks, max_price, ample_price, _millionths(answer.least_price)
        )
        return answer

    def _share_of_budget(
        self, index: int, tasks: int, spent: float
    ) -> tuple[float | None, float | None]:
        """A task's max price and budget."""
        steps = [self._prices[index]._replace(tasks=tasks), *self._prices[index + 1 :]]
        limit, gone = steps[0].max_price, millionths_down(spent)
        if self._budget is None:
            if limit is None:
                return None, None
            # Lone bidders are paid their max prices, which together could exceed the value. What
            # is spent is gone, though, so a chain that backups made dear may still finish.
            value = millionths_down(self._worth[len(self._steps) - 1].at(0))
            least = value // (2 * sum(each.tasks for each in (*self._prices[:index], *steps)))
            price, _ = share_out(max(0, value - gone), steps)
            return as_amount(min(limit, max(price, least, 1))), None
        left = max(0, millionths_down(self._budget) - gone)
        price, kept = share_out(left, steps)
        if limit and not price:
            raise Hopeless(index, "over_budget", "the chain's budget is spent: raise it")
        return None if limit is None else as_amount(price), as_amount((left - kept) // tasks)


def _millionths(amount: float | None) -> int | None:
    return None if amount is None else millionths_down(amount)
