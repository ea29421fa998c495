import json
import textwrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._facts import Config, Json, moment, plain, print_table, stored_market
from hedgebid_marketplace.web.figures import money, percent, seconds

if TYPE_CHECKING:
    from hedgebid_marketplace.web.facts import Facts

_MOST_MATCHES = 5


def command(
    task_id: Annotated[
        str, typer.Argument(metavar="ID", help="CONSUMER:ID, the id alone, or a unique part of it.")
    ],
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Show one task: its bids, its plan beside what happened, its payments, and why this plan.

    It reads the store: the one in HEDGEBID_DIR, or HEDGEBID_DATABASE_URL.

    Example: hedgebid task alice:invoice-17
    """
    from hedgebid_marketplace.web.facts import Facts

    if not task_id or not task_id.isprintable() or len(task_id) > 200:
        fail("give a task's id: `hedgebid status` lists the newest")
    with stored_market(config) as store:
        task = _find(Facts(store), task_id)
    if as_json:
        print(json.dumps(task))
    else:
        _print(task)


def _find(facts: "Facts", text: str) -> dict[str, Any]:
    if task := facts.task(text):
        return task
    for search in {"task_id": text}, {"text": text}:
        keys = [row["key"] for row in facts.tasks(limit=_MOST_MATCHES, **search)["tasks"]]
        if len(keys) > 1:
            some = ", ".join(keys)
            raise ValueError(f"several tasks match {text!r}, such as {some}: give one in full")
        if keys and (task := facts.task(keys[0])):
            return task
    raise ValueError(f"no task matches {text!r}: `hedgebid status` lists the newest")


def _print(task: dict[str, Any]) -> None:
    winner = f" by {task['winner']}" if task["winner"] else ""
    after = "" if task["elapsed"] is None else f" after {seconds(task['elapsed'])}"
    print(f"{task['key']}: {task['status']}{winner}{after}, spent {money(task['spent'])}")
    print(f"Skill {task['skill']}, submitted {moment(task['submitted_at'])}")
    if task["forgotten"]:
        print("Its bids and result have expired. `hedgebid ledger statement` has its payments.")
        return
    budget = "" if task["budget"] is None else f", budget {money(task['budget'])}"
    print(
        f"Value {money(task['value'])}, deadline {seconds(task['deadline'])}, "
        f"max price {money(task['max_price'])}{budget}, mechanism {task['mechanism']}"
    )
    _print_text("Description", task["description"])
    _print_text("Why there is no result", task["detail"])
    print_table(
        "Bids",
        ("provider", ">bid", "fate"),
        [(bid["provider"], money(bid["cost"]), bid["fate"]) for bid in task["bids"]]
        + [(name, None, "passed") for name in task["passes"]],
    )
    print_table(
        "The plan, and what happened",
        ("provider", ">hire chance", ">planned", ">hired", ">ended", ">price", ">paid", "state"),
        map(_step, task["plan"]),
    )
    _print_text("Why this plan", task["why"])
    print_table(
        "Events",
        (">at", "event", "detail"),
        [(seconds(event["at"]), event["kind"], event["text"]) for event in task["events"]],
    )
    if result := task["result"]:
        title = f"Result ({result['size']:,} bytes{', cut short here' if result['cut'] else ''})"
        _print_text(title, "(not text)" if result["text"] is None else result["text"])


def _step(step: dict[str, Any]) -> list[object]:
    times = [seconds(step[name]) for name in ("planned_at", "hired_at", "ended_at")]
    state = "never hired" if step["state"] == "dropped" else step["state"]
    chance = percent(step["hire_probability"])
    return [step["provider"], chance, *times, money(step["price"]), money(step["paid"]), state]


def _print_text(title: str, text: str | None) -> None:
    if text:
        print(f"\n{title}")
        for line in text.rstrip("\n").split("\n"):
            print(textwrap.fill(plain(line), 98, initial_indent="  ", subsequent_indent="  "))
