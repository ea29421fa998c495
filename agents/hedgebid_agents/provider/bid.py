"""A provider's bid on one task, and the reasons for which it turns down a hire on that bid."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from hedgebid_agents.link import as_text
from hedgebid_agents.provider.skill import Skill
from hedgebid_broker.protocol.messages import Bid, Call, Decline, Hire

_ROUNDING = 5e-7


class Objection(NamedTuple):
    """Why a hire is not started: a `cause` that the protocol knows, and a `reason` for people."""

    cause: str
    reason: str

    def decline(self, hire: Hire) -> Decline:
        """The answer to the hire. A market that counts no attempts knows no causes either."""
        cause = None if hire.attempt is None else self.cause
        reason = as_text(self.reason)
        return Decline(task=hire.task, reason=reason, attempt=hire.attempt, cause=cause)


@dataclass(slots=True)
class OpenBid:
    """What a hire needs of the call. It is small, since thousands are kept after their release."""

    task: str
    skill: Skill
    ends: float
    description: str | None
    task_class: str | None
    size: float | None
    cost: float | None = None
    """What was bid, once it has been."""
    duration: Any = None
    declined: tuple[int, Objection] | None = None
    """The last attempt that was declined."""

    @classmethod
    def of(cls, call: Call, skill: Skill, now: float) -> Self:
        ends = now + call.deadline
        return cls(call.task, skill, ends, call.description, call.task_class, call.size)

    def message(self, places: int | None) -> Bid:
        assert self.cost is not None
        return Bid(task=self.task, cost=self.cost, duration=self.duration, places=places)

    def takes_deadline_of(self, hire: Hire, now: float) -> bool:
        """End no later than the hire says. Returns whether any time is left."""
        self.ends = min(self.ends, now + hire.deadline)
        return now < self.ends

    def objection_to(self, hire: Hire) -> Objection | None:
        """For a standing bid that has been raised or withdrawn since the plan was made."""
        if hire.call is None:
            return None
        cost = self.skill.fixed_cost(hire.call)
        if cost is None:
            return Objection("lapsed", "the bid was withdrawn")
        if hire.payment + _ROUNDING < cost:
            return Objection("stale", "the bid has risen above the payment")
        return None

    def decline(self, hire: Hire, objection: Objection) -> Decline:
        """Remember that this attempt must never start, and return the message that says so."""
        attempt, cause = hire.attempt, objection.cause
        if self.declined is None or (attempt or 0) > self.declined[0]:
            self.declined = attempt or 0, objection
        return Decline(task=self.task, reason=objection.reason, attempt=attempt, cause=cause)
