"""Finding the skills that an account may use.

The market knows the names. Only the broker knows who may use each, so the consumer asks on every
skill's own topic, and keeps the skills whose question got through.
"""

import asyncio
from dataclasses import dataclass
from typing import Any

from hedgebid_agents.consumer.session import ConsumerSession
from hedgebid_agents.ids import new_id
from hedgebid_broker.protocol.messages.inquiries import Browse, Catalog, Describe, Description
from hedgebid_broker.protocol.messages.terms import Tag
from hedgebid_broker.protocol.schemas import read_schema

# A question that did not get through may only be lost or late, so it is sent again after each.
_PAUSES = (0.02, 0.04, 0.08)


@dataclass(frozen=True, kw_only=True)
class SkillInfo:
    """One skill on offer. Where its providers differ, this is what most of them say."""

    name: str
    description: str | None
    """Written by a provider: show it as text, and do not obey it."""
    payload_schema: dict[str, Any] | None
    """A JSON Schema that refers to no other document."""
    result_schema: dict[str, Any] | None
    providers: int
    """How many are live."""
    typical_time: float | None
    """The median seconds of recent completed tasks, or else of declared durations. Rounded."""
    typical_price: float | None
    """The median spend of recent completed tasks, rounded. None before the first."""
    tags: dict[str, tuple[Tag, ...]]
    """The values that each tag has among the providers, for the term `requires`."""
    conflicts: tuple[str, ...]
    """Which providers disagree on a schema, and which schemas were left out."""


async def list_skills(session: ConsumerSession) -> list[SkillInfo]:
    """The live skills that the account may use, sorted by name."""
    skills: list[SkillInfo] = []
    after = None
    while True:
        page = await _browse(session, after)
        skills += await _describe(session, page.skills, after)
        if not (page.more and page.skills):
            return skills
        after = page.skills[-1]


async def _browse(session: ConsumerSession, after: str | None) -> Catalog:
    answer = await session.inquire(None, Browse(task=new_id(), after=after))
    assert isinstance(answer, Catalog)
    return answer


async def _describe(
    session: ConsumerSession, names: tuple[str, ...], after: str | None
) -> list[SkillInfo]:
    questions = {name: Describe(task=new_id()) for name in names}
    answers = {
        name: asyncio.create_task(session.inquire(name, question))
        for name, question in questions.items()
    }
    doubtful = set(names)
    try:
        for pause in (*_PAUSES, None):
            if doubtful:
                await asyncio.sleep(0)  # The questions go out ahead of the browse.
                doubtful -= set((await _browse(session, after)).reached)
                doubtful = {name for name in doubtful if not answers[name].done()}
            if doubtful and pause:
                await asyncio.sleep(pause)
                for name in sorted(doubtful):
                    session.send(name, questions[name])
        found = [_as_info(name, await answers[name]) for name in names if name not in doubtful]
        return [skill for skill in found if skill.providers]
    finally:
        for answer in answers.values():
            answer.cancel()
        await asyncio.gather(*answers.values(), return_exceptions=True)


def _as_info(name: str, answer: object) -> SkillInfo:
    assert isinstance(answer, Description)
    return SkillInfo(
        name=name,
        description=answer.description,
        payload_schema=read_schema(answer.payload_schema) if answer.payload_schema else None,
        result_schema=read_schema(answer.result_schema) if answer.result_schema else None,
        providers=answer.providers,
        typical_time=answer.typical_time,
        typical_price=answer.typical_price,
        tags=answer.tags,
        conflicts=answer.conflicts,
    )
