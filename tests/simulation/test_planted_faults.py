"""Each invariant catches a fault planted in the product's own code."""

import itertools

import pytest
from sqlalchemy import text

from hedgebid_agents.provider.session import Bidder
from hedgebid_agents.provider.task import Deal
from hedgebid_agents.timing import Repeater
from hedgebid_broker.protocol.messages import Bid, Failure, Result
from hedgebid_marketplace.service import Auctioneer, changes, reception
from hedgebid_marketplace.service.runner import TaskRunner
from hedgebid_marketplace.store import journal, ledger
from hedgebid_marketplace.task import Resumed, hiring, watchdog
from tests.simulation import invariants
from tests.simulation.run import simulate
from tests.simulation.scenario import draw

PLANTED = []
WORKING = ("hire", "result")


def caught_by(invariant, saying="", *, among=bool):
    """`among` picks the scenarios in which a rare fault can show, to save playing the rest."""

    def register(plant):
        PLANTED.append(pytest.param(plant, invariant, saying, among, id=plant.__name__))
        return plant

    return register


@pytest.fixture
def wrap(monkeypatch):
    """Replace a function by one that takes the original first."""

    def wrap(owner, name, faulty):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, **named: faulty(original, *args, **named))

    return wrap


@caught_by("one_outcome", "several outcomes")
def a_late_result_ends_the_task_again(wrap):
    def hear(original, turn, hire, message):
        if isinstance(message, Result) and turn.task.ending and not turn.task.ending.winner:
            watchdog.end(turn, "completed", winner=hire.provider)
        original(turn, hire, message)

    wrap(hiring, "hear_provider", hear)


@caught_by("one_outcome", "no outcome")
def a_restarted_auctioneer_never_resumes(wrap):
    def step(original, floor, live, event, *rest, **named):
        if isinstance(event, Resumed):
            stuck.add(live)
        if live not in stuck:
            original(floor, live, event, *rest, **named)

    stuck = set()
    wrap(TaskRunner, "step", step)


@caught_by("runs_once", "2 times")
def a_repeated_hire_starts_the_work_again(wrap):
    def on_hire(original, deal, hire):
        deal.started, deal._bid = False, Bid(task=deal.task, cost=0)
        original(deal, hire)

    wrap(Deal, "on_hire", on_hire)


@caught_by("paid_once", "times")
def a_repeated_confirmation_is_paid_again(wrap):
    def confirm(original, turn, hire):
        if hire.pay == "paid":
            hire.pay = "pending"
        original(turn, hire)

    serial = itertools.count()
    wrap(hiring, "_confirm", confirm)
    wrap(changes, "Transfer", lambda original, _, *rest: original(str(next(serial)), *rest))


@caught_by("confirmed_is_paid", "was not paid")
def a_confirmation_that_crosses_a_cancel_is_not_paid(wrap):
    wrap(
        hiring, "_confirm", lambda original, turn, hire: hire.cancel_reason or original(turn, hire)
    )


@caught_by("no_hire_after_result", "was hired after")
def a_result_does_not_stop_the_plan(wrap):
    def complete(original, turn, winner):
        backups, payload = turn.task.having("planned"), turn.task.payload
        original(turn, winner)
        turn.task.payload = payload
        for backup in backups:
            turn.send_hire(backup)

    def announce_first(original, floor, live, sends):
        original(floor, live, sorted(sends, key=lambda send: send.message.kind == "hire"))

    wrap(watchdog, "complete", complete)
    wrap(TaskRunner, "send", announce_first)


@caught_by("within_budget", "over its budget")
def the_budget_is_ignored(wrap):
    def rules_for(original, submit, *rest):
        return original(submit.model_copy(update={"budget": None}), *rest)

    wrap(reception, "rules_for", rules_for)


@caught_by("ledger_balances", "sum to")
def a_payment_is_credited_a_millionth_too_high(wrap):
    def post(original, connection, transfers, *rest, **named):
        original(connection, transfers, *rest, **named)
        more = text("UPDATE balances SET amount = amount + 1 WHERE account = :payee")
        for transfer in transfers:
            connection.execute(more, {"payee": transfer.payee})

    wrap(ledger, "post", post)


@caught_by("never_overdrawn", among=lambda scenario: scenario.deposits)
def deposits_are_not_checked(wrap):
    wrap(journal, "_short_of_funds", lambda *_: {})


@caught_by("nothing_left_over", "auctioneer still holds")
def a_finished_task_stays_in_memory(wrap):
    wrap(
        TaskRunner, "remove", lambda original, floor, live: live.task.done or original(floor, live)
    )


@caught_by("nothing_left_over", "timers are left")
def a_repeat_is_never_stopped(wrap):
    wrap(Repeater, "stop", lambda original, repeater: setattr(repeater, "_action", bool))


@caught_by("nothing_left_over", "p0 still holds")
def a_lost_bid_keeps_its_slot(wrap):
    def forget(original, bidder, deal):
        original(bidder, deal)
        if not deal.started:
            bidder.slots.add(deal)

    wrap(Bidder, "forget", forget)


@caught_by("right_result", "won with 'wrong'")
def a_refusing_verdict_accepts(wrap):
    def take_verdict(original, turn, verdict):
        original(turn, verdict.model_copy(update={"accept": True}))

    wrap(hiring, "take_verdict", take_verdict)


@caught_by("ends_on_time")
def the_deadline_is_stretched(wrap):
    def open_task(original, sender, skill, submit, *rest, **named):
        stretched = submit.model_copy(update={"deadline": submit.deadline + 8})
        return original(sender, skill, stretched, *rest, **named)

    wrap(reception, "open_task", open_task)


@caught_by("refusal_is_free")
def a_task_is_refused_and_taken(wrap):
    def open_task(original, desk_clerk, arrival):
        desk_clerk._refuse(arrival.heard, "id_reused", "planted")
        return original(desk_clerk, arrival)

    wrap(reception.TaskRouter, "_open", open_task)


@caught_by("timely_result_wins")
def a_result_counts_as_a_failure(wrap):
    def take_answer(original, turn, hire, answer):
        original(turn, hire, Failure(task=answer.task, error="planted"))

    wrap(hiring, "_take_answer", take_answer)


def cuts_off_only_the_auctioneer(scenario):
    cuts = [each for each in scenario.outages if (each.how, each.who) == ("cut_off", "auctioneer")]
    return not scenario.faults and any(cut.seconds > 5 and cut.upon in WORKING for cut in cuts)


@caught_by("blame_is_fair", among=cuts_off_only_the_auctioneer)
def a_cut_off_auctioneer_blames_its_providers(wrap):
    wrap(Auctioneer, "on_disconnect", lambda *_: None)


@pytest.mark.parametrize(("plant", "invariant", "saying", "among"), PLANTED)
def test_the_simulation_catches(wrap, plant, invariant, saying, among):
    plant(wrap)
    seeds = (seed for seed in itertools.count() if among(draw(seed)))
    for seed in itertools.islice(seeds, 100):
        verdict = simulate(seed)
        if any(name == invariant and saying in breach for name, breach in verdict.breaches):
            assert str(verdict).startswith(f"seed {seed} fails")
            return
    pytest.fail(f"{invariant} noticed nothing")


def test_every_invariant_has_a_planted_fault():
    names = {check.__name__ for check in (*invariants.OF_A_TASK, *invariants.OF_THE_MARKET)}
    assert {planted.values[1] for planted in PLANTED} == names
