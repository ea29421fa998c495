"""What must hold in every market, whatever goes wrong. Each yields its breaches in words."""

import math
from itertools import accumulate

from hedgebid import Outcome, Refused
from hedgebid_broker.protocol.money import as_amount, millionths_up
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.service.inbound import admission
from hedgebid_marketplace.store.schema import OPEN
from tests.simulation.evidence import cases, heard_in_calm, is_serving, lag
from tests.simulation.world import WRONG

_BIDDING_TAKES = 1.2
_IDLE_AT_MOST = 0.6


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
    for provider, (payment, *refunds) in case.paid.items():
        if more := sum(amount > 0 for amount in refunds):
            yield f"{provider} was paid {1 + more} times"
        if not case.confirmations(provider):
            yield f"{provider} was paid, and never started"
        promised = {entry.message.payment for entry in case.of("hire", agent=provider)}
        charge = world.charges.get((case.script.key, provider))
        if charge is not None:
            promised |= {min(each, charge) for each in promised}
        if not {payment, case.net(provider)} <= promised:
            yield f"{provider} got {case.paid[provider]}, and not what its hire and charge said"
    for entry in case.of("payment"):
        nets = {round(net, 6) for net in accumulate(case.paid.get(entry.to, [0]))}
        if entry.message.amount not in nets:
            yield f"{entry.to} was told of a payment that is not in the ledger"


def charge_counts(world, case):
    for provider in case.runs:
        charge = world.charges.get((case.script.key, provider))
        if charge is None or case.net(provider) <= charge:
            continue
        told = [
            e for e in case.confirmations(provider) if getattr(e.message, "charge", 9) == charge
        ]
        heard = min(heard_in_calm(world, told), default=math.inf)
        settled = min((entry.at for entry in case.of("receipt")), default=math.inf)
        if world.downtime["store"]:
            # A commit may land unseen, and its receipt then waits until it is asked for.
            ended = min((entry.at for entry in case.of("outcome")), default=math.inf)
            settled = min(settled, ended + world.stage.settings.confirm_timeout)
        if world.scenario.is_calm or heard < settled - lag(world):
            yield f"{provider} charged {charge}, and was paid {case.net(provider)}"


def confirmed_is_paid(world, case):
    for provider in case.runs:
        # A provider ignores an auctioneer that has been replaced by the one that hired it.
        epoch = min((hire.message.epoch for hire in case.of("hire", agent=provider)), default=0)
        cancels = [e for e in case.of("cancel", agent=provider) if e.message.epoch >= epoch]
        voided = [cancel.at for cancel in cancels if cancel.message.void]
        free = world.charges.get((case.script.key, provider)) == 0
        free |= any(hire.message.payment == 0 for hire in case.of("hire", agent=provider))
        if provider in case.paid or (free and case.of("payment", agent=provider)):
            if voided:
                yield f"{provider} was paid after it was told that its hire is void"
            continue
        heard = min(heard_in_calm(world, case.confirmations(provider)), default=math.inf)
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
    terms = case.script.terms
    if terms["budget"] is not None and case.spent > terms["budget"]:
        yield f"it spent {case.spent}, over its budget of {terms['budget']}"
    for entry in case.of("outcome", "receipt"):
        spent, final = entry.message.spent, getattr(entry.message, "settled", True)
        if spent < case.spent or (final and spent != case.spent):
            yield f"its {entry.kind} says {spent} was spent, and the ledger {case.spent}"


def price_is_right(world, case):
    terms = case.script.terms
    for entry in case.first_hires():
        hire, bids = entry.message, _bids_of(world, case, entry.to)
        if hire.bid is not None:
            if hire.bid not in bids:
                yield f"{entry.to} was hired on a bid of {hire.bid}, and made only {bids}"
            bids = {hire.bid}
        if not min(bids, default=math.inf) <= hire.payment <= terms["max_price"]:
            yield f"{entry.to} bid {bids} and was hired for {hire.payment}"
        if terms["mechanism"] == "posted" and hire.payment not in bids:
            yield f"{entry.to} posted {bids} and was hired for {hire.payment}"


def _bids_of(world, case, provider):
    listings = world.market.transcript.find("listing", sender=provider)
    size = case.script.terms.get("size", len(case.script.key))
    costs = [entry.message.cost for entry in case.of("bid", agent=provider)]
    costs += [round(b.base + b.rate * size, 9) for e in listings if (b := e.message.standing)]
    return {as_amount(millionths_up(cost)) for cost in costs}


def ruled_out_sees_nothing(world, case):
    offers = world.scenario.providers
    ruled_out = {offer.name for offer in offers if offer.is_ruled_out_by(case.script.terms)}
    for entry in case.of("call", "hire"):
        for name in ruled_out & {entry.to, *(name for name, _ in entry.arrivals)}:
            yield f"{name} is ruled out, and was sent its {entry.kind}"


def _answers_of(world, case, provider):
    offers = [offer for offer in world.scenario.providers if offer.name == provider]
    return [offer.answer(case.script.key) for offer in offers]


def stream_is_whole(world, case):
    for reading in world.readings[case.script.key]:
        chunks, answers = reading.chunks, _answers_of(world, case, reading.winner)
        answers += [["".join(answer)] for answer in answers] + [[WRONG]]
        if reading.ended_quietly and chunks not in answers:
            yield f"its stream ended quietly after {len(chunks)} chunks: {chunks[-3:]}"
        elif chunks and not any(chunks == answer[: len(chunks)] for answer in answers):
            yield f"its chunks are not those of {reading.winner}, once and in order: {chunks[:9]}"
        if reading.max_spend is not None and case.spent > reading.max_spend:
            yield f"it spent {case.spent}, after its reader was told {reading.max_spend} at most"
    if world.scenario.is_calm and case.script.withdraw_after is None:
        for entry in case.of("outcome")[:1]:
            failed = any(run.state == "failed" for runs in case.runs.values() for run in runs)
            slow = case.script.reading_takes > 0.1 or failed
            if entry.message.reason in ("stream_broken", "slow_reader") and not slow:
                yield f"nothing went wrong, and it ended as {entry.message.reason}"


def detached_goes_on(world, case):
    script = case.script
    if script.manner == "detach" and script.withdraw_after is None:
        # A process that never heard that its task was stored takes it back.
        known = all(isinstance(answer, Outcome) for answer in case.answers)
        if known and any(entry.message.reason == "withdrawn" for entry in case.of("outcome")):
            yield "it was detached, and ended with the process that left it"


def no_idle_place(world, case):
    """In a calm, a task that is well worth a hire does not wait beside a free place."""
    scenario, terms = world.scenario, case.script.terms
    if not (scenario.is_calm and case.stored and case.of("outcome")) or scenario.settings["learn"]:
        return
    if scenario.actions:
        return
    if terms["value"] < 20 or "delay_cost" in terms or terms["budget"] is not None:
        return
    began = case.stored.submitted_at + _BIDDING_TAKES
    ended = min(entry.at for entry in case.of("hire", "outcome"))
    for provider, offer in zip(world.providers, scenario.providers, strict=True):
        bids = _bids_of(world, case, offer.name)
        alone = sum(other.name == offer.name for other in scenario.providers) == 1
        steady = alone and offer.confirm and not (offer.released or offer.changes or offer.lends)
        sells = case.script.skill in (offer.skill, offer.other_skill)
        if not (steady and sells and bids) or offer.is_ruled_out_by(terms):
            continue
        if max(bids) > terms["max_price"] / 2 or any(offer.mishaps[m] for m in ("fail", "wrong")):
            continue
        until = min(ended, case.stored.submitted_at + terms["deadline"] - 3 * offer.median)
        for start in (began, *(run.ended for run in provider.runs if run.ended > began)):
            end = start + _IDLE_AT_MOST + 2 * lag(world)
            busy = sum(run.started < end and run.ended > start for run in provider.runs)
            if end < until and busy < offer.concurrency:
                yield f"it waited while {offer.name} had a free place, from {start:.3f} s"
                break


def right_result(world, case):
    for outcome in case.answers:
        if isinstance(outcome, Outcome) and outcome.status == "completed":
            good = ["".join(answer) for answer in _answers_of(world, case, outcome.winner)]
            good += [None] if outcome.chunks else []
            if outcome.result not in (
                good if case.script.check_takes is not None else [*good, WRONG]
            ):
                yield f"{outcome.winner} won with {outcome.result!r}"
            if not (outcome.winner in case.paid or case.of("payment", agent=outcome.winner)):
                yield f"{outcome.winner} won, and was not paid"


def ends_on_time(world, case):
    if not (case.stored and case.of("outcome")):
        return
    began, ended = case.stored.submitted_at, case.of("outcome")[0].at
    terms = case.script.terms
    limit = terms["deadline"] + terms.get("check_timeout", 0) + 2 * lag(world)
    limit += terms["max_duration"] if case.of("chunks") else 0
    limit += admission._LOOK_EVERY if world.scenario.crowded else 0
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
    if case.script.check_takes is not None or not outcomes or outcomes[0].message.winner:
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
    deaf = {offer.name for offer in world.scenario.providers if not offer.confirm}
    for entry in case.of("receipt")[:1]:
        for hire in entry.message.hires:
            blameless = hire.provider not in deaf and not world.downtime[hire.provider]
            if blameless and hire.state in ("absent", "unconfirmed", "declined"):
                yield f"{hire.provider} was always there, and counts as {hire.state}"


def operator_is_obeyed(world, case):
    if not (case.stored and case.of("outcome")):
        return
    outcome, began = case.of("outcome")[0].message, case.stored.submitted_at
    for action, number, since, until in world.actions:
        heard = since + 2 * lag(world) if is_serving(world, since) else math.inf
        if action.kind == "cancel":
            if action.task == case.script.key and began + outcome.elapsed > heard:
                yield f"the operator cancelled it at {since:.3f} s, and it went on"
            if action.task == case.script.key and not world.stage.store.actions.is_done(number):
                yield "the operator's cancel is still pending"
        elif action.skill in ("", case.script.skill):
            # The end of one pause or suspension may end another of the same provider.
            ends = [u for a, *_, u in world.actions if a.provider == action.provider and u >= since]
            for hire in outcome.hires:
                # A suspension leaves alone the plans that were made before it.
                at = began + hire.at
                decided = at if action.kind == "pause" else began
                barred = heard < decided and at < min(until, *ends) - lag(world)
                if barred and action.provider in ("", hire.provider):
                    yield f"{hire.provider} was hired at {at:.3f} s, despite {action}"


def error_ends_only_its_task(world, case):
    reasons = {entry.message.reason for entry in case.of("outcome")}
    if case.script.key not in world.broken:
        if "internal_error" in reasons:
            yield "it ended in an error that was not its own"
    elif case.stored and not case.of("receipt"):
        yield "an error was raised in it, and its books were never settled"


def ledger_balances(world):
    ledger = world.stage.store.ledger
    if total := sum(ledger.balances().values()):
        yield f"the balances sum to {total} millionths"
    yield from ledger.verify()


def within_concurrency(world):
    for provider, offer in zip(world.providers, world.scenario.providers, strict=True):
        work = [(run.started, run.ended) for run in provider.runs]
        work += provider.small_runs if offer.lends else []
        waits = provider.waits if offer.lends else []
        for at in [start for start, _ in work] + [end for _, end in waits]:
            running = sum(start <= at < (end or at) for start, end in work)
            running -= sum(start <= at < end for start, end in waits)
            if running > offer.concurrency:
                yield f"{offer.name} ran {running} at once at {at:.3f} s"


def places_are_lent(world):
    """In a calm, parents that hold every place do not all sit until their children's deadline."""
    if not world.scenario.is_calm or world.scenario.actions:
        return
    for provider, offer in zip(world.providers, world.scenario.providers, strict=True):
        if offer.lends and not offer.changes and offer.confirm:
            for start, end in provider.waits[:1]:
                others = any(r.started < end and r.ended > start for r in provider.runs[1:])
                if end - start > 2 and not others:
                    yield f"a handler of {offer.name} waited {end - start:.3f} s for its own place"


def market_recovers(world):
    for offer, outcome in world.trials:
        if outcome.status != "completed" and outcome.reason != "suspended":
            yield f"after the storm a task for {offer.name} ended as {outcome.reason}"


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
    if counted := [left for auctioneer in auctioneers if (left := auctioneer.leftovers())]:
        yield f"the auctioneer still counts {counted}"
    if timers := world.spare_timers():
        yield f"timers are left: {timers}"


OF_A_TASK = [
    one_outcome,
    runs_once,
    paid_once,
    confirmed_is_paid,
    charge_counts,
    price_is_right,
    ruled_out_sees_nothing,
    stream_is_whole,
    detached_goes_on,
    no_idle_place,
    no_hire_after_result,
    within_budget,
    right_result,
    ends_on_time,
    refusal_is_free,
    timely_result_wins,
    blame_is_fair,
    operator_is_obeyed,
    error_ends_only_its_task,
]
# An error may cost its own task a result or a late charge, and nothing else.
_NOT_AFTER_AN_ERROR = {charge_counts, confirmed_is_paid, timely_result_wins}
OF_THE_MARKET = [
    ledger_balances,
    places_are_lent,
    market_recovers,
    within_concurrency,
    never_overdrawn,
    nothing_left_over,
]


def breaches(world):
    """Each as the invariant's name and what went wrong."""
    for case in cases(world):
        for invariant in OF_A_TASK:
            if case.script.key in world.broken and invariant in _NOT_AFTER_AN_ERROR:
                continue
            for breach in invariant(world, case):
                yield invariant.__name__, f"{case.script.key}: {breach}"
    for invariant in OF_THE_MARKET:
        for breach in invariant(world):
            yield invariant.__name__, breach
