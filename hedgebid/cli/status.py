import json
from typing import Annotated, Any

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._facts import Config, Json, moment, plain, print_table, stored_market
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

    if status not in (None, *STATUSES):
        fail(f"{status!r} is no status: use one of {', '.join(STATUSES)}")
    with stored_market(config) as store:
        only = "" if skill is None else check_id(skill, "the skill")
        facts, curves = Facts(store), Curves(store)
        market = facts.market()
        shown = {
            "auctioneers": market["auctioneers"],
            "open_tasks": market["open_tasks"],
            "skills": facts.skills(only),
            "providers": [
                row | {"learned": curves.of(row["skill"]).get(row["provider"])}
                for row in facts.providers(only)
            ],
            "tasks": facts.tasks(limit=tasks, skill=only, status=status or "")["tasks"],
        }
    if as_json:
        print(json.dumps(shown))
    else:
        _print(shown, filtered=bool(skill or status or not tasks))


def _print(shown: dict[str, Any], filtered: bool) -> None:
    if names := shown["auctioneers"]:
        print(f"Running: {plain(', '.join(names))}. Tasks in flight: {shown['open_tasks']}.")
    else:
        print(f"Stopped: `hedgebid up` starts it. Unfinished tasks: {shown['open_tasks']}.")
    print_table(
        "Skills: actual (predicted), over recent tasks",
        ("skill", ">tasks", ">online", ">success", ">mean spend", ">mean time", "auctioneer"),
        map(_skill, shown["skills"]),
    )
    print_table(
        "Providers",
        ("skill", "provider", ">hires", ">wins", ">failures", ">median", ">earned", "state"),
        map(_provider, shown["providers"]),
    )
    print_table(
        "Newest tasks: `hedgebid task ID` shows one",
        ("submitted", "task", "skill", "status", "winner", ">time", ">spent"),
        map(_task, shown["tasks"]),
    )
    if not shown["tasks"]:
        print("\nNo task matches." if filtered else "\nNo tasks yet: `hedgebid ask` submits one.")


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
    if row["suspended_for"]:
        state += f", suspended for another {seconds(row['suspended_for'])}"
    counts = [row[name] for name in ("skill", "provider", "hires", "wins", "failures")]
    return [*counts, _median(row["learned"]), money(row["earned"]), state]


def _median(learned: dict[str, Any] | None) -> str | None:
    if learned and learned["median"] is None and learned["cut_short"] and learned["times"]:
        return f">{seconds(learned['times'][-1])}"
    return seconds(learned["median"]) if learned else None


def _task(row: dict[str, Any]) -> list[object]:
    names = [row[name] for name in ("key", "skill", "status", "winner")]
    return [moment(row["submitted_at"]), *names, seconds(row["elapsed"]), money(row["spent"])]
