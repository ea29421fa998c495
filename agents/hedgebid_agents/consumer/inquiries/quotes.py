"""Asking what a task would lead to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

from hedgebid_agents.consumer.session import ConsumerSession
from hedgebid_agents.consumer.terms import Terms, make_request
from hedgebid_agents.ids import new_id
from hedgebid_broker.protocol.messages import TaskTerms, inquiries


@dataclass(frozen=True, kw_only=True)
class Quote:
    """What to expect of a task. It is computed from rounded bids, and binds nobody."""

    skill: str
    success_probability: float
    """The chance of a result by the deadline."""
    expected_spend: float
    """The mean that all hires together are paid, with a result or without."""
    expected_time: float | None
    """Mean seconds to the result, if one comes. None if nobody would be hired."""
    providers: int
    """How many live providers the terms admit."""
    guessed: int
    """How many of them have no known bid yet, so that one was guessed."""
    reason: str | None
    """Why nobody would be hired, for a program."""
    detail: str | None
    """Why nobody would be hired and what to do, for a person."""


async def ask_quote(session: ConsumerSession, skill: str, terms: Mapping[str, Any]) -> Quote:
    """Takes every term of a task, so that one set of terms serves both calls."""
    question = inquiries.Enquire(
        task=new_id(), stream=terms.get("stream", False), **auction_terms(skill, terms)
    )
    answer = await session.inquire(skill, question)
    assert isinstance(answer, inquiries.QuoteMessage)
    return Quote(skill=skill, **answer.model_dump(exclude={"v", "kind", "task"}))


def auction_terms(skill: str, terms: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the terms that shape an auction. Raises as for a task with bad terms."""
    of_task = {name: value for name, value in terms.items() if name != "stream"}
    submit = make_request(skill, b"", None, cast(Terms, of_task)).submit
    return {name: getattr(submit, name) for name in (*TaskTerms.model_fields, "size")}
