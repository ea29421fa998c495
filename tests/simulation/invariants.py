"""What must hold in every market, whatever goes wrong. Each yields its breaches in words."""

import math

from hedgebid import Outcome, Refused
from hedgebid_marketplace.service import Auctioneer, intake
from hedgebid_marketplace.store.schema import OPEN
from tests.simulation.evidence import cases, heard_in_calm, lag
from tests.simulation.world import WRONG


def one_outcome(world, case):
    outcomes = [entry.message for entry in case.of("outcome")]
    if case.stored is None:
        if outcomes or case.of("accepted", "hire"):
            yield "it was accepted, but not stored"
        return
    if not outcomes:
        yield "it has no outcome"
    reports = [*outcomes, *(entry.message for entry in case.of("receipt"))]
    endings = {(report.status, report.winner, report.elapsed) for report in reports}
    if len(endings) > 1 or len({outcome.result for outcome in outcomes}) > 1:
        yield f"it has several outcomes: {sorted(endings, key=str)}"
    if not isinstance(case.answers[-1], Outcome):
        yield f"asked again in the calm, its consumer got {case.answers[-1]!r}"


def runs_once(world, case):
    for provider, runs in case.runs.items():
        if len(runs) > 1:
            yield f"{provider} ran it {len(runs)} times"
        if not case.of("hire", agent=provider):
            yield f"{provider} ran it without a hire"


def paid_once(world, case):
    for provider, amounts in case.paid.items():
        if len(amounts) > 1:
            yield f"{provider} was paid {len(amounts)} times"
        if not case.of("started", agent=provider):
            yield f"{provider} was paid, and never started"
    for entry in case.of("payment"):
        if entry.message.amount not in case.paid.get(entry.to, ()):
            yield f"{entry.to} was told of a payment that is not in the ledger"
    for entry in case.of("hire"):
        if case.paid.get(entry.to, [entry.message.payment])[0] != entry.message.payment:
            yield f"{entry.to} was not paid what its hire promised"


def confirmed_is_paid(world, case):
    for provider in case.runs:
        # A provider ignores an auctioneer that has been replaced by the one that hired it.
        epoch = min((hire.message.epoch for hire in case.of("hire", agent=provider)), default=0)
        cancels = [e for e in case.of("cancel", agent=provider) if e.message.epoch >= epoch]
        voided = [cancel.at for cancel in cancels if cancel.message.void]
        if provider in case.paid:
            if voided:
                yield f"{provider} was paid after it was told that its hire is void"
            continue
        confirmations = [
            entry
            for entry in case.of("started", "result", "failure", "stopped", agent=provider)
            if getattr(entry.message, "started", True)
        ]
        heard = min(heard_in_calm(world, confirmations), default=math.inf)
        if heard < min(voided, default=math.inf) - lag(world):
            yield f"{provider} confirmed at {heard:.3f} s, and was not paid"
        elif not voided and not world.downtime[provider]:
            yield f"{provider} did the work, and heard of neither a payment nor a void hire"


def no_hire_after_result(world, case):
    hires, outcomes = case.of("hire"), case.of("outcome")
    if not (hires and outcomes):
        return
    order = {entry: position for position, entry in enumerate(world.market.transcript)}
    before = [e for e in case.of("hire", "release", "cancel") if order[e] < order[outcomes[0]]]
    hired = {entry.topic for entry in before if entry.kind == "hire"}
    epoch = max((entry.message.epoch for entry in before), default=0)
    for hire in hires:
        # An auctioneer that does not yet know it was replaced may repeat a hire, which is ignored.
        fenced = hire.topic in hired and hire.message.epoch < epoch
        if order[hire] > order[outcomes[0]] and not fenced:
            yield f"{hire.to} was hired after the outcome"
    if winner := outcomes[0].message.winner:
        verdicts = [e for e in case.of("verdict") if e.message.provider == winner]
        accepted = min(
            heard_in_calm(world, verdicts or case.of("result", agent=winner)), default=math.inf
        )
        first = {hire.to: hire.at for hire in reversed(hires)}
        for provider, at in first.items():
            if at > accepted + lag(world):
                yield f"{provider} was hired after the result of {winner} was accepted"


def within_budget(world, case):
    terms = case.errand.terms
    if terms["budget"] is not None and case.spent > terms["budget"]:
        yield f"it spent {case.spent}, over its budget of {terms['budget']}"
    for provider, (amount, *_) in case.paid.items():
        bid = min(entry.message.cost for entry in case.of("bid", agent=provider))
        if not bid <= amount <= terms["max_price"]:
            yield f"{provider} bid {bid} and was paid {amount}"
    for entry in case.of("outcome", "receipt"):
        spent, final = entry.message.spent, getattr(entry.message, "settled", True)
        if spent < case.spent or (final and spent != case.spent):
            yield f"its {entry.kind} says {spent} was spent, and the ledger {case.spent}"


def right_result(world, case):
    for outcome in case.answers:
        if isinstance(outcome, Outcome) and outcome.status == "completed":
            good = [f"{case.errand.key} by {outcome.winner}"]
            if outcome.result not in (
                good if case.errand.check_takes is not None else [*good, WRONG]
            ):
                yield f"{outcome.winner} won with {outcome.result!r}"
            if outcome.winner not in case.paid:
                yield f"{outcome.winner} won, and was not paid"


def ends_on_time(world, case):
    if not (case.stored and case.of("outcome")):
        return
    began, ended = case.stored.submitted_at, case.of("outcome")[0].at
    terms = case.errand.terms
    limit = terms["deadline"] + terms.get("check_timeout", 0) + 2 * lag(world)
    limit += intake._LOOK_EVERY if world.scenario.crowded else 0
    troubled = any(world.downtime[who] for who in ("auctioneer", "store", "broker"))
    if ended - began > limit and not troubled:
        yield f"its outcome took {ended - began:.3f} s"


def refusal_is_free(world, case):
    # A refused task is only withdrawn, and that message must reach the auctioneer that refused.
    disturbed = any(spans for who, spans in world.downtime.items() if who != "store")
    if world.scenario.faults or world.scenario.standby or disturbed:
        return
    *answers, _ = case.answers or [None]
    told_no = [
        isinstance(answer, Refused) or (getattr(answer, "elapsed", None) == 0 and not answer.hires)
        for answer in answers
    ]
    if case.spent and told_no and all(told_no):
        yield f"its consumer was told {answers[-1]!r:.90}, and paid {case.spent}"


def timely_result_wins(world, case):
    outcomes = case.of("outcome")
    if case.errand.check_takes is not None or not outcomes or outcomes[0].message.winner:
        return
    ended = case.stored.submitted_at + outcomes[0].message.elapsed - lag(world)
    for provider in case.runs:
        heard = min(heard_in_calm(world, case.of("result", agent=provider)), default=math.inf)
        cancelled = min((entry.at for entry in case.of("cancel", agent=provider)), default=math.inf)
        if heard < min(ended, cancelled - lag(world)):
            yield f"the result of {provider} came in time, at {heard:.3f} s, and was not used"


def blame_is_fair(world, case):
    if world.scenario.faults:
        return
    deaf = {seller.name for seller in world.scenario.sellers if not seller.confirm}
    for entry in case.of("receipt")[:1]:
        for hire in entry.message.hires:
            blameless = hire.provider not in deaf and not world.downtime[hire.provider]
            if blameless and hire.state in ("absent", "unconfirmed"):
                yield f"{hire.provider} was always there, and counts as {hire.state}"


def ledger_balances(world):
    ledger = world.stage.store.ledger
    if total := sum(ledger.balances().values()):
        yield f"the balances sum to {total} millionths"
    yield from ledger.verify()


def never_overdrawn(world):
    for name in world.scenario.deposits:
        lowest = min(entry.balance for entry in world.stage.store.ledger.statement(name))
        if lowest < 0:
            yield f"{name} was overdrawn by {-lowest} millionths"


def nothing_left_over(world):
    hosts = world.stage.hosts
    for host in hosts:
        if host.agent.in_flight:
            yield f"{host.name} still holds {host.agent.in_flight} tasks"
    for provider in world.providers:
        if any(run.state == "running" for run in provider.runs):
            yield f"a handler of {provider.name} is still running"
    for key, stored in world.stored().items():
        if stored.stage == OPEN:
            yield f"{key} is still open in the store"
    auctioneers = [host.agent for host in hosts if isinstance(host.agent, Auctioneer)]
    if counted := [dict(a._floor.unended) for a in auctioneers if a._floor.unended]:
        yield f"tasks still count against their accounts' limit: {counted}"
    if timers := world.spare_timers():
        yield f"timers are left: {timers}"


OF_A_TASK = [
    one_outcome,
    runs_once,
    paid_once,
    confirmed_is_paid,
    no_hire_after_result,
    within_budget,
    right_result,
    ends_on_time,
    refusal_is_free,
    timely_result_wins,
    blame_is_fair,
]
OF_THE_MARKET = [ledger_balances, never_overdrawn, nothing_left_over]


def breaches(world):
    """Each as the invariant's name and what went wrong."""
    for case in cases(world):
        for invariant in OF_A_TASK:
            for breach in invariant(world, case):
                yield invariant.__name__, f"{case.errand.key}: {breach}"
    for invariant in OF_THE_MARKET:
        for breach in invariant(world):
            yield invariant.__name__, breach
