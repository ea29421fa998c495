import getpass
import json
import re
import socket
import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._facts import (
    Config,
    Json,
    TaskId,
    find_task,
    moment,
    plain,
    print_table,
    stored_market,
)
from hedgebid_broker.errors import HedgebidError
from hedgebid_marketplace.web.figures import seconds

if TYPE_CHECKING:
    from hedgebid_marketplace.store import Store

command = typer.Typer(no_args_is_help=True)

Why = Annotated[str, typer.Option(help="A reason, for the record.")]
Skill = Annotated[str, typer.Option(help="The skill.", show_default=False)]
Provider = Annotated[str, typer.Option(help="The provider's account.", show_default=False)]
Skills = Annotated[str, typer.Option(help="Only for this skill.", show_default=False)]

_PATIENCE = 15.0
_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


@command.callback()
def admin() -> None:
    """Cancel a task, pause or resume a skill or provider, and impose or lift a suspension.

    These write to the store in HEDGEBID_DIR or at HEDGEBID_DATABASE_URL, so they reach every
    auctioneer of a cluster. Each action is recorded with your user name.

    Example: hedgebid admin pause --provider ocr-1 --why "disk swap"
    """


@command.command()
def cancel(task_id: TaskId, why: Why = "", config: Config = None) -> None:
    """Cancel a task that has not ended. Hires that have started are still paid.

    Example: hedgebid admin cancel alice:invoice-17
    """
    from hedgebid_marketplace.web.facts import Facts

    with stored_market(config) as store:
        key = find_task(Facts(store), task_id)["key"]
        if _carried_out(store, store.actions.cancel(key, who=_me(), why=why)):
            print(plain(f"{key}: {find_task(Facts(store), key)['status']}"))


@command.command()
def pause(skill: Skill = "", provider: Provider = "", why: Why = "", config: Config = None) -> None:
    """Make no new hires for a skill, of a provider, or of a provider for one skill.

    Running hires go on. A paused skill's tasks wait, until their deadline at most.

    Example: hedgebid admin pause --skill ocr
    """
    from hedgebid_marketplace.store.actions import described

    with stored_market(config) as store:
        store.actions.pause(skill=skill, provider=provider, who=_me(), why=why)
        if _carried_out(store):
            print(f"Paused {described(skill, provider)}. `hedgebid admin resume` ends that.")
        if not _skills_of(store, provider, skill):
            print("It is not online and has never been hired: check the name.", file=sys.stderr)


@command.command()
def resume(
    skill: Skill = "", provider: Provider = "", why: Why = "", config: Config = None
) -> None:
    """End a pause.

    Example: hedgebid admin resume --skill ocr
    """
    from hedgebid_marketplace.store.actions import described

    with stored_market(config) as store:
        store.actions.resume(skill=skill, provider=provider, who=_me(), why=why)
        if _carried_out(store):
            print(f"Resumed {described(skill, provider)}.")


@command.command()
def suspend(
    provider: Annotated[str, typer.Argument(help="The provider's account.")],
    span: Annotated[str, typer.Option("--for", help="How long: 90s, 30m, 2h or 7d.")] = "1h",
    skill: Skills = "",
    why: Why = "",
    config: Config = None,
) -> None:
    """Keep a provider from being hired for a while. Unlike a pause, this ends by itself.

    Example: hedgebid admin suspend ocr-1 --for 2h --why "returns blank pages"
    """
    given = re.fullmatch(r"(\d+\.?\d*) ?([a-z]*)", span.strip().lower())
    if not given or given[2] not in _UNITS:
        fail(f"{span!r} is no length of time: write it like 90s, 30m, 2h or 7d")
    length = float(given[1]) * _UNITS[given[2]]
    with stored_market(config) as store:
        skills = [skill] if skill else _skills_of(store, provider)
        if not skills:
            fail(f"{provider!r} is not online and has never been hired: check it, or give --skill")
        orders = [store.actions.suspend(s, provider, length, who=_me(), why=why) for s in skills]
        if _carried_out(store, *orders):
            print(f"Suspended {provider} from {', '.join(skills)} for {seconds(length)}.")


@command.command()
def lift(
    provider: Annotated[str, typer.Argument(help="The provider's account.")],
    skill: Skills = "",
    why: Why = "",
    config: Config = None,
) -> None:
    """End a provider's suspension, whether the market or an operator imposed it.

    Example: hedgebid admin lift ocr-1
    """
    from hedgebid_marketplace.web.facts import Facts

    with stored_market(config) as store:
        rows = Facts(store).providers(skill)
        skills = [r["skill"] for r in rows if r["provider"] == provider and r["suspended_for"]]
        if not skills:
            fail(f"{provider!r} is not suspended: `hedgebid status` shows who is")
        orders = [store.actions.lift(each, provider, who=_me(), why=why) for each in skills]
        if _carried_out(store, *orders):
            print(f"Lifted the suspension of {provider} from {', '.join(skills)}.")


@command.command()
def log(
    last: Annotated[int, typer.Option(min=1, max=100_000, help="How many to list.")] = 50,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """List what operators have done, newest first.

    Example: hedgebid admin log --json
    """
    from hedgebid_marketplace.web.facts import Facts

    with stored_market(config) as store:
        actions = Facts(store).actions(limit=last)["actions"]
    if as_json:
        print(json.dumps(actions))
    elif not actions:
        print("No operator has acted yet.")
    else:
        print_table(
            "Actions",
            ("time", "who", "what", "state", "why"),
            [
                (moment(one["at"]), one["who"], one["text"], one["state"], one["why"] or None)
                for one in actions
            ],
        )


@command.command()
def token() -> None:
    """Print the admin token, which the console asks for before it acts.

    Example: hedgebid admin token
    """
    from hedgebid_marketplace.web.endpoint import ADMIN_OFF, find_admin_token, find_token

    try:
        found = find_admin_token(find_token())
    except HedgebidError as error:
        fail(plain(error))
    print(found.secret if found else fail(ADMIN_OFF))


def _me() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = "unknown"
    return plain(f"{user}@{socket.gethostname()}")


def _skills_of(store: "Store", provider: str, only: str = "") -> list[str]:
    from hedgebid_marketplace.web.facts import Facts

    return [
        row["skill"] for row in Facts(store).providers(only) if provider in ("", row["provider"])
    ]


def _carried_out(store: "Store", *orders: int) -> bool:
    """Wait until every auctioneer has heard, and these orders are done. If not, say so."""
    before = store.leases.expiries()
    if not before:
        print("Recorded. The market is stopped, so this takes effect when it starts.")
        return False
    give_up = time.monotonic() + _PATIENCE
    while before & store.leases.expiries() or not all(map(store.actions.is_done, orders)):
        if time.monotonic() > give_up:
            print("Recorded, but not carried out yet. `hedgebid admin log` shows when it is.")
            return False
        time.sleep(0.1)
    return True
