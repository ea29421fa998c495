"""One run of a chain, from its first step to its outcome."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

from pydantic import TypeAdapter, ValidationError

from hedgebid_agents.consumer.chains.outcome import ChainOutcome, StepOutcome
from hedgebid_agents.consumer.chains.planning import Allowance, ChainPlan, Hopeless
from hedgebid_agents.consumer.chains.steps import Step, read_steps, task_id_of, terms_of
from hedgebid_agents.consumer.chains.tasks import Branch, StepTasks, find_fault
from hedgebid_agents.consumer.chains.worth import Worth
from hedgebid_agents.consumer.session import ConsumerSession
from hedgebid_agents.consumer.terms import Terms, make_request, unsupported
from hedgebid_agents.ids import new_id
from hedgebid_agents.user_code import UserCode, describe
from hedgebid_agents.values import payload_of
from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol import features
from hedgebid_broker.protocol.messages import Status, explain
from hedgebid_broker.protocol.messages.base import MAX_SECONDS
from hedgebid_broker.protocol.messages.inquiries import MAX_BRANCHES, Describe, Description

_NOT_FOR_CHAINS = ("detach", "chain", "fallback", "max_silence", "max_duration")


class ChainRun:
    """Raises TypeError or ValueError for bad steps or terms, before anything is sent."""

    def __init__(
        self,
        session: ConsumerSession,
        steps: Iterable[str | Step],
        returns: Any,
        terms: Mapping[str, Any],
    ) -> None:
        self._session = session
        self._steps = read_steps(steps)
        for name in _NOT_FOR_CHAINS:
            if terms.get(name):
                raise TypeError(f"a chain takes no {name!r}: it runs in its consumer, step by step")
        whole = make_request(self._steps[-1].skill, b"", returns, cast(Terms, terms)).submit
        self._whole = whole
        self._id = whole.task
        self._resumable = terms.get("task_id") is not None
        self._check_timeout = terms.get("check_timeout") or 5
        self._returns, self._check = returns, terms.get("check")
        if not self._steps[-1].fan_out:
            self._steps[-1] = self._with_final_check(self._steps[-1])
        terms = {**terms, "only": whole.only, "exclude": whole.exclude}
        self._terms = [self._terms_of(index, terms) for index in range(len(self._steps))]
        self._began = session.loop.time()
        self._ended: list[StepOutcome] = []

    async def run(self, payload: Any) -> ChainOutcome[Any]:
        """Feed each result to the next step, until one fails or none is left."""
        if features.INQUIRIES not in self._session.features:
            raise unsupported("chains")
        worth = await self._worth()
        self._plan = ChainPlan(self._session, self._steps, self._terms, worth, self._whole.budget)
        for index, step in enumerate(self._steps):
            began = self._now()
            try:
                ended = await self._run_step(index, payload)
            except Hopeless as cause:
                status: Status = "expired" if cause.reason == "deadline" else "unawarded"
                return self._failure(cause.index, status, cause.reason, cause.detail)
            except Refused as refusal:
                raise Refused(refusal.code, self._explain_refusal(index, refusal)) from None
            if ended.status == "completed" and step.fan_out and index == len(self._steps) - 1:
                ended = await self._judge_gathered(ended)
            self._ended.append(replace(ended, elapsed=self._now() - began))
            if ended.status != "completed":
                return self._failure(index, ended.status, ended.reason, ended.detail)
            payload = ended.result
        return self._outcome("completed", payload)

    async def _worth(self) -> Worth:
        """By default the chain has its last step's value, and the sum of its steps' deadlines."""
        whole, count = self._whole, len(self._steps)
        value, deadline, curve = whole.value, whole.deadline, whole.value_curve
        if value is None:
            value = await self._default(count - 1, "value")
        if deadline is None:
            each = [await self._default(index, "deadline") for index in range(count)]
            deadline = min(sum(each), MAX_SECONDS)
        if whole.delay_cost and value:
            curve = ((value / whole.delay_cost, 0),)
        return Worth.of(value, curve, deadline)

    async def _default(self, index: int, term: str) -> float:
        skill = self._steps[index].skill
        answer = await self._session.inquire(skill, Describe(task=new_id()))
        assert isinstance(answer, Description)
        default = answer.default_value if term == "value" else answer.default_deadline
        if default is None:
            cause = f"give a {term}: the operator has set no default {term} for {skill!r}"
            raise Refused("missing_term", f"{self._name(index)}: {cause}")
        return default

    async def _run_step(self, index: int, payload: Any) -> StepOutcome:
        step = self._steps[index]
        ended = StepOutcome(name=step.label, skill=step.skill, status="failed")
        try:
            branches = await self._branches(index, payload)
        except ValueError as error:
            if index == 0 and step.map is None:
                raise
            return replace(ended, reason="bad_input", detail=str(error))
        terms = self._terms[index] | {"chain": self._id}
        tasks = StepTasks(self._session, step, terms, self._check_timeout, self._resumable)
        if self._resumable:
            await tasks.recall(branches)
        try:
            allowance = await self._run_tasks(index, tasks, branches)
        except Hopeless:
            if recalled := _outcomes(branches):  # They were paid for, so they are accounted for.
                self._ended.append(replace(ended, status="cancelled", tasks=recalled))
            raise
        ended = replace(ended, tasks=_outcomes(branches))
        if (failed := tasks.first_failure) is None:
            results = [branch.outcome.result for branch in branches if branch.outcome]
            return replace(
                ended, status="completed", result=results if step.fan_out else results[0]
            )
        number = next(number for number, each in enumerate(branches, 1) if each is failed)
        item = f"item {number} of {len(branches)}: " if step.fan_out else ""
        if (cause := failed.outcome) is None:
            detail = f"{item}no time was left to start it: allow more time"
            return replace(ended, status="expired", reason="deadline", detail=detail)
        detail = f"{item}{cause.detail}"
        if allowance and allowance.squeezed and cause.reason in ("not_worth_it", "over_budget"):
            detail = (
                f"{item}no bid was worth hiring at {allowance.max_price:g}, the most that the "
                "chain could spare for one hire: raise its value or budget, or lower other "
                "steps' max_price"
            )
        return replace(ended, status=cause.status, reason=cause.reason, detail=detail)

    async def _run_tasks(
        self, index: int, tasks: StepTasks, branches: list[Branch]
    ) -> Allowance | None:
        allowance = None
        if not tasks.first_failure and any(not (b.exists or b.outcome) for b in branches):
            await self._plan.prepare(index, sum(each.size for each in branches) / len(branches))
            spent = round(sum(step.spent for step in self._ended), 6)
            allowance = await self._plan.allowance(index, len(branches), self._now(), spent)
        await tasks.run(branches, lambda branch: self._task_terms(allowance, branch))
        return allowance

    def _task_terms(self, allowance: Allowance | None, branch: Branch) -> dict[str, Any] | None:
        now = self._now()
        if allowance is None or allowance.worth.at(now) <= 0:
            return None
        terms = allowance.worth.terms_from(now)
        if allowance.max_price is not None:  # Otherwise the step's own limit stands.
            terms["max_price"] = allowance.max_price
        if allowance.budget is not None:
            lost = sum(task.spent for task in branch.abandoned)
            terms["budget"] = max(0, round(allowance.budget - lost, 6))
            if allowance.max_price and terms["budget"]:
                terms["max_price"] = min(allowance.max_price, terms["budget"])
        return terms

    async def _branches(self, index: int, payload: Any) -> list[Branch]:
        """Raises ValueError unless every payload can be sent, so that none is paid for in vain."""
        step = self._steps[index]
        task_id = task_id_of(self._id, index + 1, step.label)
        try:
            if step.map is not None:
                payload = await UserCode().call(step.map, payload)
            items = _as_list(payload) if step.fan_out else [payload]
        except Exception as error:
            raise ValueError(f"its payload could not be made: {describe(error)}") from error
        limit = self._session.max_payload
        branches = []
        for number, item in enumerate(items, 1):
            try:
                size = payload_of(item).size
            except ValueError as error:
                raise ValueError(f"the payload {error}") from None
            if size > limit:
                raise ValueError(
                    f"the payload is {size:,} bytes, over the market's limit of {limit:,}: send a "
                    "reference to the data, or ask the operator to raise max_payload"
                )
            own_id = task_id_of(task_id, number) if step.fan_out else task_id
            branches.append(Branch(item, size, own_id))
        return branches

    def _terms_of(self, index: int, chain: Mapping[str, Any]) -> dict[str, Any]:
        step = self._steps[index]
        try:
            terms = terms_of(step, chain)
            make_request(step.skill, b"", step.returns, cast(Terms, terms))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self._name(index)}: {error}") from None
        return terms

    def _with_final_check(self, last: Step) -> Step:
        """The chain's `check` and `returns` join the last step's, so that its backups still run."""
        checks: list[Callable[[Any], object]] = [c for c in (last.check, self._check) if c]

        async def all_pass(result: Any) -> object:
            for check in checks:
                if not (answer := await UserCode().call(check, result)):
                    break
            return answer

        returns = last.returns if self._returns is None else self._returns
        return replace(last, check=all_pass if checks else None, returns=returns)

    async def _judge_gathered(self, ended: StepOutcome) -> StepOutcome:
        result = ended.result
        try:
            if self._returns is not None:
                result = TypeAdapter(self._returns).validate_python(result)
        except ValidationError as error:
            fault: str | None = explain(error)
        else:
            fault = await find_fault(self._check, result)
        if fault is None:
            return replace(ended, result=result)
        detail = f"the gathered results are refused: {fault}"
        return replace(ended, status="failed", result=None, reason="bad_result", detail=detail)

    def _explain_refusal(self, index: int, refusal: Refused) -> str:
        named = refusal.detail.startswith("step ")
        detail = refusal.detail if named else f"{self._name(index)}: {refusal.detail}"
        if self._ended and refusal.code != "id_reused":
            detail += f"; run the chain again with the task id {self._id} to go on"
        return detail

    def _failure(
        self, index: int, status: Status, reason: str | None, detail: str | None
    ) -> ChainOutcome[Any]:
        return replace(
            self._outcome(status, None),
            failed_step=self._steps[index].label,
            reason=reason,
            detail=f"{self._name(index)}: {detail}",
        )

    def _outcome(self, status: Status, result: Any) -> ChainOutcome[Any]:
        return ChainOutcome(
            task_id=self._id,
            status=status,
            result=result,
            elapsed=self._now(),
            steps=tuple(self._ended),
        )

    def _name(self, index: int) -> str:
        return f"step {index + 1} ({self._steps[index].label})"

    def _now(self) -> float:
        return self._session.loop.time() - self._began


def _as_list(payload: Any) -> list[Any]:
    if isinstance(payload, str | bytes | Mapping) or not isinstance(payload, Iterable):
        kind = type(payload).__name__
        raise TypeError(f"a fan-out needs a list, not {kind}: give the Step a map that makes one")
    items = list(itertools.islice(payload, MAX_BRANCHES + 1))
    if len(items) > MAX_BRANCHES:
        raise ValueError(f"a fan-out has at most {MAX_BRANCHES:,} items: put several in each")
    return items


def _outcomes(branches: Iterable[Branch]) -> tuple[Any, ...]:
    return tuple(task for each in branches for task in (*each.abandoned, each.outcome) if task)
