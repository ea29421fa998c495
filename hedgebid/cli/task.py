import json
from typing import Any

from hedgebid.cli._facts import (
    Config,
    Json,
    TaskId,
    find_task,
    moment,
    plain,
    print_table,
    print_tasks,
    print_text,
    stored_market,
)
from hedgebid_marketplace.web.figures import money, percent, seconds


def command(task_id: TaskId, as_json: Json = False, config: Config = None) -> None:
    """Show one task: its bids, its plan beside what happened, its waits, payments and reasons.

    A chain's id shows its steps together. It reads the store: the one in HEDGEBID_DIR, or
    HEDGEBID_DATABASE_URL.

    Example: hedgebid task alice:invoice-17
    """
    from hedgebid_marketplace.web.facts import Facts

    with stored_market(config) as store:
        facts = Facts(store)
        names_chain = task_id.isprintable() and not facts.task(task_id)
        chains = facts.chains(task_id) if names_chain else []
        task = find_task(facts, chains[0] if len(chains) == 1 else task_id)
    if len(chains) == 1:
        task = {name: task[name] for name in ("chain", "steps")}
    if as_json:
        print(json.dumps(task))
        return
    if "key" in task:
        _print(task)
    spent = money(sum(step["spent"] for step in task["steps"]))
    print_tasks(
        plain(f"The steps of the chain {task['chain']}, which spent {spent}"), task["steps"]
    )


def _print(task: dict[str, Any]) -> None:
    winner = f" by {task['winner']}" if task["winner"] else ""
    after = "" if task["elapsed"] is None else f" after {seconds(task['elapsed'])}"
    print(f"{task['key']}: {task['status']}{winner}{after}, spent {money(task['spent'])}")
    print(f"Skill {task['skill']}, submitted {moment(task['submitted_at'])}")
    if task["fault"]:
        print_text("It was set aside", task["fault"])
        return
    if task["forgotten"]:
        print("Its bids and result have expired. `hedgebid ledger statement` has its payments.")
        return
    budget = "" if task["budget"] is None else f", budget {money(task['budget'])}"
    delay = f", delay cost {money(task['delay_cost'])} a second" if task["delay_cost"] else ""
    print(
        f"Value {money(task['value'])}{delay}, deadline {seconds(task['deadline'])}, "
        f"max price {money(task['max_price'])}{budget}, mechanism {task['mechanism']}"
    )
    print_text("Description", task["description"])
    print_text("Why there is no result", task["detail"])
    print_text("Waiting", task["waited"])
    print_text("Why it paid well above the bid", task["premium"])
    print_table(
        "Bids" if (task["bidders"] or 0) <= len(task["bids"]) else f"Bids, of {task['bidders']}",
        ("provider", ">bid", "fate"),
        [(bid["provider"], money(bid["cost"]), bid["fate"]) for bid in task["bids"]]
        + [(name, None, "passed") for name in task["passes"]],
    )
    print_table(
        "The plan, and what happened",
        ("provider", ">hire chance", ">planned", ">hired", ">ended", ">price", ">paid", "state"),
        map(_step, task["plan"]),
    )
    print_text("Why this plan", task["why"])
    print_table(
        "Events",
        (">at", "event", "detail"),
        [(seconds(event["at"]), event["kind"], event["text"]) for event in task["events"]],
    )
    if result := task["result"]:
        title = f"Result ({result['size']:,} bytes{', cut short here' if result['cut'] else ''})"
        print_text(title, "(not text)" if result["text"] is None else result["text"])


def _step(step: dict[str, Any]) -> list[object]:
    times = [seconds(step[name]) for name in ("planned_at", "hired_at", "ended_at")]
    state = "never hired" if step["state"] == "dropped" else step["state"]
    state += f" (round {step['round']})" if step["round"] > 1 else ""
    chance = percent(step["hire_probability"])
    return [step["provider"], chance, *times, money(step["price"]), money(step["paid"]), state]
