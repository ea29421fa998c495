"""`hedgebid skills`: what is on offer."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from hedgebid_agents import SkillInfo

_SUMMARY_WIDTH = 60


def command(
    skill: Annotated[
        str | None, typer.Argument(help="Show this one in full, with its schemas.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a JSON list, with the schemas.")
    ] = False,
) -> None:
    """List the skills that your account may use, with their providers, time and price.

    Example: hedgebid skills gzip
    """
    from difflib import get_close_matches

    from hedgebid.cli.asking import printable, run_to_exit
    from hedgebid_agents import Consumer

    async def show() -> int:
        async with Consumer() as market:
            skills = await market.skills()
        chosen = [each for each in skills if skill in (None, each.name)]
        if skill is not None and not chosen:
            names = [each.name for each in skills]
            advice = "".join(f": try {name!r}" for name in get_close_matches(skill, names, 1))
            raise ValueError(f"no skill {skill!r:.80} is on offer to this account{advice}")
        if as_json:
            print(json.dumps([asdict(each) for each in chosen]))
        else:
            lines = _table(chosen) if skill is None else _in_full(chosen[0])
            print("\n".join(printable(line).rstrip() for line in lines))
        return 0

    run_to_exit(show)


def _table(skills: "list[SkillInfo]") -> list[str]:
    if not skills:
        return ["no skill is on offer to this account: start a provider with `hedgebid provide`"]
    rows = [("skill", "providers", "time", "price", "description")]
    for skill in skills:
        summary = (skill.description or "").strip().partition("\n")[0]
        if len(summary) > _SUMMARY_WIDTH:
            summary = summary[: _SUMMARY_WIDTH - 3] + "..."
        rows.append((skill.name, str(skill.providers), *_figures(skill), summary))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)) for row in rows]
    return lines + [f"{skill.name}: {note}" for skill in skills for note in skill.conflicts]


def _in_full(skill: "SkillInfo") -> list[str]:
    seconds, price = _figures(skill)
    lines = [skill.name, *(f"  {line}" for line in (skill.description or "").splitlines())]
    lines += [
        f"providers: {skill.providers}",
        f"typical time: {seconds}",
        f"typical price: {price}",
    ]
    for tag, values in skill.tags.items():
        lines.append(f"tag {tag}: {', '.join(json.dumps(value) for value in values)}")
    for what, schema in (("payload", skill.payload_schema), ("result", skill.result_schema)):
        if schema is not None:
            lines += f"{what}: {json.dumps(schema, indent=2)}".splitlines()
    return [*lines, *skill.conflicts]


def _figures(skill: "SkillInfo") -> tuple[str, str]:
    seconds, price = skill.typical_time, skill.typical_price
    return "-" if seconds is None else f"{seconds:g} s", "-" if price is None else f"{price:g}"
