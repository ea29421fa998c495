"""A random market, drawn from a seed: who is there, what is asked, and what goes wrong."""

import random
from dataclasses import dataclass, field

KINDS = [
    *("hello", "goodbye", "welcome", "roll_call", "submit", "accepted", "withdraw", "check"),
    *("verdict", "outcome", "receipt", "call", "bid", "pass", "release", "hire", "started"),
    *("payment", "result", "failure", "cancel", "stopped"),
]
TURNING_POINTS = [
    "submit",
    "call",
    "bid",
    "hire",
    "started",
    "payment",
    "result",
    "check",
    "cancel",
]
# Messages are struck, and outages begin, for this many seconds.
STORM = 16


@dataclass
class Seller:
    name: str
    skill: str
    cost: float
    median: float
    concurrency: int
    mishaps: dict[str, float]  # the chance of each on a task
    confirm: bool


@dataclass
class Errand:
    id: str
    consumer: str
    skill: str
    at: float
    terms: dict
    check_takes: float | None
    withdraw_after: float | None
    asks_again: bool

    @property
    def key(self):
        return f"{self.consumer}:{self.id}"


@dataclass
class Outage:
    how: str  # crash, cut_off, or store
    who: str
    seconds: float
    at: float
    upon: str | None  # it waits after `at` for the next message of this kind


@dataclass
class Scenario:
    seed: int
    settings: dict
    sellers: list[Seller]
    errands: list[Errand]
    deposits: dict[str, float]
    standby: bool
    latency: float  # the longest that a call to the store or the solver takes
    faults: list[tuple[str, dict]] = field(default_factory=list)
    outages: list[Outage] = field(default_factory=list)
    skews: dict[str, float] = field(default_factory=dict)
    crowded: bool = False  # each consumer's tasks are opened one by one, as in a burst of hundreds


def draw(seed):
    rng = random.Random(seed)
    skills = ["ocr", "asr"][: rng.choice([1, 1, 1, 2])]
    consumers = ["ann", "bob"][: rng.choice([1, 2])]
    sellers = [_seller(rng, f"p{n}", skills) for n in range(rng.choice([1, 2, 3, 4, 5, 5]))]
    if rng.random() < 0.25:
        sellers.append(_seller(rng, "p0", skills))
    settings = {
        "learn": rng.random() < 0.5,
        "require_deposits": rng.random() < 0.35,
        "confirm_timeout": rng.choice([1, 5, 5]),
        "max_tasks_per_account": rng.choice([2, 1000, 1000, 1000]),
    }
    standby = rng.random() < 0.07
    if standby or rng.random() < 0.03:
        settings["lease_seconds"] = 3
    scenario = Scenario(
        seed=seed,
        settings=settings,
        sellers=sellers,
        errands=[_errand(rng, f"t{n}", consumers, skills) for n in range(rng.randint(2, 6))],
        deposits={name: rng.uniform(1, 8) for name in consumers if settings["require_deposits"]},
        standby=standby,
        latency=rng.choice([0, 0.002, 0.05]),
    )
    agents = sorted({seller.name for seller in sellers} | set(consumers))
    scenario.faults = [_fault(rng, agents) for _ in range(rng.choice([0, 1, 2, 4, 6]))]
    scenario.outages = [_outage(rng, agents) for _ in range(rng.choice([0, 1, 2, 3, 5]))]
    scenario.skews = {name: rng.choice([-300, 300]) for name in agents if rng.random() < 0.1}
    scenario.crowded = rng.random() < 0.25
    return scenario


def _seller(rng, name, skills):
    return Seller(
        name=name,
        skill=rng.choice(skills),
        cost=rng.choice([0, 0.05, 0.1, 0.3]),
        median=rng.choice([0.2, 1, 2, 4]),
        concurrency=rng.choice([1, 2, 16]),
        mishaps={what: rng.choice([0, 0.1, 0.4]) for what in ("pass", "fail", "hang", "wrong")},
        confirm=rng.random() > 0.05,
    )


def _errand(rng, task_id, consumers, skills):
    terms = {
        "value": rng.choice([1, 20, 100, 100]),
        "deadline": rng.choice([0.5, 3, 8, 15, 15]),
        "max_price": rng.choice([0.3, 1, 1]),
        "budget": rng.choice([None, None, None, 0.5, 1, 2.5]),
        "mechanism": rng.choice(["wgpa", "wgpa", "wgpa", "single", "simultaneous"]),
    }
    checked = rng.random() < 0.4
    if checked:
        terms["check_timeout"] = rng.choice([1, 5])
    return Errand(
        id=task_id,
        consumer=rng.choice(consumers),
        skill=rng.choice(skills),
        at=rng.choice([0, 1, rng.uniform(0, STORM / 3)]),
        terms=terms,
        check_takes=rng.choice([0, 0, 0.4, 2]) if checked else None,
        withdraw_after=rng.choice([0, 0.01, 0.5, rng.uniform(0, 5)])
        if rng.random() < 0.2
        else None,
        asks_again=rng.random() < 0.5,
    )


def _fault(rng, agents):
    action = rng.choice(["drop", "drop", "delay", "double", "reorder"])
    kind = rng.choice(KINDS) if rng.random() < 0.5 else None
    which = {
        "kind": kind,
        "agent": rng.choice(agents) if rng.random() < 0.3 else None,
        "probability": rng.choice([0.3, 0.7, 1] if kind else [0.05, 0.15, 0.3]),
        "times": rng.choice([None, None, 1, 4]),
    }
    if span := {"delay": "seconds", "double": "after", "reorder": "within"}.get(action):
        which[span] = (0, rng.choice([0.05, 1, 7]))
    return action, which


def _outage(rng, agents):
    how, who = rng.choice(
        [
            *[(how, who) for how in ("crash", "cut_off") for who in rng.sample(agents, 2)],
            *[("crash", "auctioneer")] * 2,
            ("cut_off", "auctioneer"),
            ("crash", "broker"),
            ("store", "store"),
        ]
    )
    return Outage(
        how=how,
        who=who,
        seconds=rng.choice([0, 0.3, 2, 7, 14]),
        at=rng.choice([0, 1, rng.uniform(0, STORM / 3), rng.uniform(0, STORM)]),
        upon=rng.choice(TURNING_POINTS) if rng.random() < 0.6 else None,
    )
