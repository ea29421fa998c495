"""A random market, drawn from a seed: who is there, what is asked, and what goes wrong."""

import random
from dataclasses import dataclass, field

KINDS = [
    *("hello", "goodbye", "welcome", "roll_call", "submit", "accepted", "withdraw", "check"),
    *("verdict", "outcome", "receipt", "call", "bid", "pass", "release", "hire", "started"),
    *("payment", "result", "failure", "cancel", "stopped", "decline", "fetch", "charge", "chunks"),
    *("ack", "listing", "listed", "room", "catalog", "quote"),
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
    "chunks",
]
# Messages are struck, and outages begin, for this many seconds.
STORM = 16


@dataclass
class ProviderScript:
    name: str
    skill: str
    cost: float
    median: float
    concurrency: int
    mishaps: dict[str, float]  # the chance of each on a task
    confirm: bool
    released: bool = False  # it runs the last release
    standing: bool = False
    rate: float = 0
    posted: bool = False
    region: str | None = None
    other_skill: str | None = None  # which shares its places
    charges: bool = False
    pieces: int = 1  # of its answer
    streams: bool = False
    interval: float = 0  # between its chunks
    changes: list[tuple[float, str, float]] = field(default_factory=list)  # when, what, how much
    lends: bool = False  # its handler waits for a task of its own, which needs one of its places

    def answer(self, key):
        return [f"{key} by {self.name} #{number};" for number in range(self.pieces)]

    def is_ruled_out_by(self, terms):
        return (
            self.name not in terms.get("only", [self.name])
            or self.name in terms.get("exclude", ())
            or terms.get("requires", {"region": self.region}) != {"region": self.region}
            or (terms["mechanism"] == "posted" and not self.posted)
        )


@dataclass
class TaskScript:
    id: str
    consumer: str
    skill: str
    at: float
    terms: dict
    check_takes: float | None
    withdraw_after: float | None
    asks_again: bool
    manner: str = "whole"  # or stream, or detach
    reading_takes: float = 0  # for each chunk
    breaks_at: int | None = None  # the step in which the auctioneer's own code raises
    inquires: bool = False  # its consumer also asks what is on offer, and for a quote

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
class Action:
    """The operator's."""

    kind: str  # cancel, pause or suspend
    at: float
    seconds: float  # until it resumes, or lifts the suspension
    skill: str = ""
    provider: str = ""
    task: str = ""


@dataclass
class Scenario:
    seed: int
    settings: dict
    providers: list[ProviderScript]
    tasks: list[TaskScript]
    deposits: dict[str, float]
    standby: bool
    latency: float  # the longest that a call to the store or the solver takes
    faults: list[tuple[str, dict]] = field(default_factory=list)
    outages: list[Outage] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)
    skews: dict[str, float] = field(default_factory=dict)
    crowded: bool = False  # each consumer's tasks are opened one by one, as in a burst of hundreds

    @property
    def holds_back(self):
        """Whether messages that can wait do so, as they do in real time."""
        return self.seed % 3 != 0

    @property
    def is_calm(self):
        return not (self.faults or self.outages or self.standby)


def draw(seed):
    rng = random.Random(seed)
    skills = ["ocr", "asr"][: rng.choice([1, 1, 1, 2])]
    consumers = ["ann", "bob"][: rng.choice([1, 2])]
    providers = [_provider(rng, f"p{n}", skills) for n in range(rng.choice([1, 2, 3, 4, 5, 5]))]
    if rng.random() < 0.25:
        providers.append(_provider(rng, "p0", skills))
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
        providers=providers,
        tasks=[_task(rng, f"t{n}", consumers, skills) for n in range(rng.randint(2, 6))],
        deposits={name: rng.uniform(1, 8) for name in consumers if settings["require_deposits"]},
        standby=standby,
        latency=rng.choice([0, 0.002, 0.05]),
    )
    agents = sorted({offer.name for offer in providers} | set(consumers))
    scenario.faults = [_fault(rng, agents) for _ in range(rng.choice([0, 1, 2, 4, 6]))]
    scenario.outages = [_outage(rng, agents) for _ in range(rng.choice([0, 1, 2, 3, 5]))]
    scenario.skews = {name: rng.choice([-300, 300]) for name in agents if rng.random() < 0.1}
    scenario.crowded = rng.random() < 0.25
    if rng.random() < 0.4:
        _make_places_scarce(rng, scenario, consumers, skills)
    if rng.random() < 0.75:
        _vary_the_kinds(rng, scenario, skills)
    if rng.random() < 0.25:
        scenario.actions = [_action(rng, scenario) for _ in range(rng.choice([1, 2, 4]))]
    if rng.random() < 0.15:
        rng.choice(scenario.tasks).breaks_at = rng.randint(1, 10)
    if rng.random() < 0.15 and not (lender := rng.choice(providers)).released:
        lender.lends = True
    rng.choice(scenario.tasks).inquires = rng.random() < 0.15
    return scenario


def _action(rng, scenario):
    offer, script = rng.choice(scenario.providers), rng.choice(scenario.tasks)
    both = {"skill": offer.skill, "provider": offer.name}
    kind, subject = rng.choice(
        [
            *[("cancel", {"task": script.key})] * 2,
            *[("suspend", both)] * 2,
            ("pause", both),
            ("pause", {"skill": offer.skill}),
            ("pause", {"provider": offer.name}),
        ]
    )
    at = script.at + rng.choice([0, 0.01, 0.5, rng.uniform(0, 3)])
    return Action(kind, at, rng.choice([0.3, 2, 7]), **subject)


def _make_places_scarce(rng, scenario, consumers, skills):
    for offer in scenario.providers:
        offer.concurrency = rng.choice([1, 1, 2])
    first = len(scenario.tasks)
    scenario.tasks += [_task(rng, f"t{first + n}", consumers, skills) for n in range(6)]
    if rng.random() < 0.35:
        scenario.faults, scenario.outages = [], []


def _vary_the_kinds(rng, scenario, skills):
    names = sorted({offer.name for offer in scenario.providers})
    shares = {what: rng.choice([0, 0.5, 1]) for what in ("standing", "charges", "streams")}
    # The transcript names accounts, so an account's processes are alike in what filters read.
    accounts = {
        name: (rng.random() < 0.15, rng.random() < 0.7, rng.choice(["eu", "eu", "us", None]))
        for name in names
    }
    for offer in scenario.providers:
        offer.released, posted, region = accounts[offer.name]
        if offer.released:
            continue
        offer.posted, offer.region = posted, region
        offer.standing, offer.charges, offer.streams = (rng.random() < p for p in shares.values())
        offer.rate = rng.choice([0, 0.01])
        offer.pieces, offer.interval = rng.choice([(1, 0), (4, 0), (4, 0.5), (12, 0.1), (280, 0)])
        if len(skills) > 1 and rng.random() < 0.5:
            offer.other_skill = next(skill for skill in skills if skill != offer.skill)
        kinds = ["step_back", *["set_bid", "set_bid", "withdraw_bid"] * offer.standing]
        offer.changes = [
            (rng.choice([0, 1, rng.uniform(0, STORM / 2)]), rng.choice(kinds), rng.random())
            for _ in range(rng.choice([0, 0, 0, 1, 3]))
        ]
    for script in scenario.tasks:
        script.terms |= _newer_terms(rng, names)
        script.manner = rng.choice(["whole", "whole", "stream", "stream", "detach"])
        if script.manner != "whole":
            script.check_takes = script.terms.pop("check_timeout", None) and None
        if script.manner == "stream":
            script.reading_takes = rng.choice([0, 0, 0.01, 0.3])
            script.terms |= {"max_silence": rng.choice([3, 30]), "max_duration": 40}


def _newer_terms(rng, names):
    choices = {
        "mechanism": (0.25, "posted"),
        "size": (0.3, rng.choice([1, 7.5, 50])),
        "delay_cost": (0.2, rng.choice([0.05, 2])),
        "only": (0.1, rng.sample(names, rng.randint(1, len(names)))),
        "exclude": (0.1, [rng.choice(names)]),
        "requires": (0.1, {"region": "eu"}),
    }
    return {term: value for term, (chance, value) in choices.items() if rng.random() < chance}


def _provider(rng, name, skills):
    return ProviderScript(
        name=name,
        skill=rng.choice(skills),
        cost=rng.choice([0, 0.05, 0.1, 0.3]),
        median=rng.choice([0.2, 1, 2, 4]),
        concurrency=rng.choice([1, 2, 16]),
        mishaps={what: rng.choice([0, 0.1, 0.4]) for what in ("pass", "fail", "hang", "wrong")},
        confirm=rng.random() > 0.05,
    )


def _task(rng, task_id, consumers, skills):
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
    return TaskScript(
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
