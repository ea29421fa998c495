import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._facts import (
    Config,
    Json,
    plain,
    print_table,
    print_tasks,
    print_text,
    stored_market,
)
from hedgebid_marketplace.web.figures import money, percent, rough, seconds


def command(
    skill: Annotated[str | None, typer.Option(help="Only this skill.")] = None,
    status: Annotated[str | None, typer.Option(help="List only tasks with this status.")] = None,
    tasks: Annotated[int, typer.Option(min=0, max=10_000, help="How many tasks to list.")] = 10,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Show a market's skills, providers and newest tasks, whether it is running or not.

    It reads the store: the one in HEDGEBID_DIR, or HEDGEBID_DATABASE_URL.

    Example: hedgebid status --skill ocr --status failed
    """
    from hedgebid_broker.protocol.topics import check_id
    from hedgebid_marketplace.web.curves import Curves
    from hedgebid_marketplace.web.facts import STATUSES, Facts
    from hedgebid_marketplace.web.overview import overview

    if status not in (None, *STATUSES):
        fail(f"{status!r} is no status: use one of {', '.join(STATUSES)}")
    with stored_market(config) as store:
        only = "" if skill is None else check_id(skill, "the skill")
        facts, curves = Facts(store), Curves(store)
        market = facts.market()
        shown = {
            "auctioneers": market["auctioneers"],
            "open_tasks": market["open_tasks"],
            "set_aside": market["set_aside"],
            "pauses": market["pauses"],
            "last_day": overview(store, "day", only)["skills"],
            "skills": facts.skills(only),
            "providers": [
                row | {"learned": curves.of(row["skill"]).get(row["provider"])}
                for row in facts.providers(only)
            ],
            "tasks": facts.tasks(limit=tasks, skill=only, status=status or "")["tasks"],
        }
        shown["unknown_pins"] = _unknown_pins(config, shown["providers"], only)
    if as_json:
        print(json.dumps(shown))
    else:
        _print(shown, filtered=bool(skill or status or not tasks))


def _unknown_pins(config: Path | None, providers: list[dict[str, Any]], only: str) -> list[str]:
    """A misspelt name in the settings would otherwise pin nothing, in silence."""
    from hedgebid_marketplace.settings import load_settings

    known = {(row["skill"], row["provider"]) for row in providers}
    return [
        f"skills.{skill}.providers.{name}"
        for skill, settings in load_settings(config).skills.items()
        for name in settings.providers
        if only in ("", skill) and (skill, name) not in known
    ]


def _print(shown: dict[str, Any], filtered: bool) -> None:
    if names := shown["auctioneers"]:
        print(f"Running: {plain(', '.join(names))}. Tasks in flight: {shown['open_tasks']}.")
    else:
        print(f"Stopped: `hedgebid up` starts it. Unfinished tasks: {shown['open_tasks']}.")
    print_text("To look into", "\n".join(f"- {plain(line)}" for line in _notices(shown)))
    print_table(
        "Skills: actual (predicted), over recent tasks",
        ("skill", ">tasks", ">online", ">success", ">mean spend", ">mean time", "auctioneer"),
        map(_skill, shown["skills"]),
    )
    print_table(
        "Load now, and what hedging bought in the last day",
        ("skill", ">waiting", ">places in use", ">backups won", ">backups cost", ">above bids"),
        map(_last_day, shown["last_day"]),
    )
    print_table(
        "Providers",
        ("skill", "provider", ">hires", ">wins", ">failures", ">median", ">earned", "state"),
        map(_provider, shown["providers"]),
    )
    print_tasks("Newest tasks: `hedgebid task ID` shows one", shown["tasks"])
    if not shown["tasks"]:
        print("\nNo task matches." if filtered else "\nNo tasks yet: `hedgebid ask` submits one.")


def _notices(shown: dict[str, Any]) -> Iterator[str]:
    if count := shown["set_aside"]:
        yield f"Tasks set aside as unreadable: {count}. `--status unreadable` lists them."
    for pause in shown["pauses"]:
        yield f"{pause['who']} paused {pause['text']}{pause['why'] and ': '}{pause['why']}"
    for row in shown["providers"]:
        if reason := row["suspended_because"]:
            yield f"{row['provider']} is suspended from {row['skill']}: {reason}"
    for row in shown["last_day"]:
        for advice in row["advice"]:
            yield f"{row['skill']} lacks {advice['lacks']}. {advice['text']}"
    for pin in shown["unknown_pins"]:
        yield f"The settings have {pin}, which is not online and was never hired: check the name."


def _last_day(row: dict[str, Any]) -> list[object]:
    load = row["load"]
    return [
        row["skill"],
        load and load["waiting"],
        load and f"{load['running']} of {load['places']}",
        f"{row['backup_wins']} of {row['completed']}",
        money(row["backup_spend"]),
        money(row["above_bids"]),
    ]


def _skill(row: dict[str, Any]) -> list[object]:
    pairs = [
        None
        if row[name]["actual"] is None
        else f"{show(row[name]['actual'])} ({show(row[name]['predicted'])})"
        for name, show in (("success", percent), ("spend", rough), ("latency", seconds))
    ]
    return [row["skill"], row["tasks"], row["providers_online"], *pairs, row["auctioneer"]]


def _provider(row: dict[str, Any]) -> list[object]:
    state = "online" if row["online"] else "offline"
    if row["paused"] or row["paused_everywhere"]:
        state += ", paused"
    if row["suspended_for"]:
        state += f", suspended for another {seconds(row['suspended_for'])}"
    counts = [row[name] for name in ("skill", "provider", "hires", "wins", "failures")]
    return [*counts, _median(row["learned"]), money(row["earned"]), state]


def _median(learned: dict[str, Any] | None) -> str | None:
    if learned and learned["median"] is None and learned["cut_short"] and learned["times"]:
        return f">{seconds(learned['times'][-1])}"
    return seconds(learned["median"]) if learned else None
