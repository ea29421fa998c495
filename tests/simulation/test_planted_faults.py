"""Each invariant catches a fault planted in the product's own code."""

import itertools

import pytest

from hedgebid_agents.consumer.chunks import ChunkBuffer
from hedgebid_agents.provider.places import Place, Places
from hedgebid_agents.provider.session import ProviderSession
from hedgebid_agents.provider.task import ProviderTask
from hedgebid_agents.timing import Repeater
from hedgebid_broker.protocol.messages import Failure, Withdraw
from hedgebid_marketplace.service import Auctioneer, runner
from hedgebid_marketplace.service.dispatch.bidders import Bidders
from hedgebid_marketplace.service.dispatch.dispatcher import Dispatcher
from hedgebid_marketplace.service.dispatch.roster import Roster
from hedgebid_marketplace.service.inbound import router
from hedgebid_marketplace.service.persistence import changes
from hedgebid_marketplace.service.persistence.orders import OperatorOrders
from hedgebid_marketplace.service.runner import TaskRunner
from hedgebid_marketplace.store import journal, ledger
from hedgebid_marketplace.task import Resumed, hiring, machine, paying, retries, watchdog
from hedgebid_marketplace.task.context import StepContext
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
def a_late_answer_ends_the_task_again(wrap):
    def hear(original, ctx, hire, message):
        if ctx.task.ending and not ctx.task.ending.winner:
            watchdog.end(ctx, "completed", winner=hire.provider)
        original(ctx, hire, message)

    wrap(hiring, "hear_provider", hear)


@caught_by("one_outcome", "no outcome")
def a_restarted_auctioneer_never_resumes(wrap):
    def step(original, tasks, active, event, *rest, **named):
        if isinstance(event, Resumed):
            stuck.add(active)
        if active not in stuck:
            original(tasks, active, event, *rest, **named)

    stuck = set()
    wrap(TaskRunner, "step", step)


@caught_by("runs_once", "2 times")
def a_repeated_hire_starts_the_work_again(wrap):
    def on_hire(original, task, hire):
        if task.state == "working":
            ProviderTask(task._context, task._bid)._start(hire, Place(task._context.places))
        original(task, hire)

    wrap(ProviderTask, "on_hire", on_hire)


@caught_by("paid_once", "times")
def a_repeated_confirmation_is_paid_again(wrap):
    def confirm(original, ctx, hire, metered):
        if hire.pay == "paid":
            hire.pay = "pending"
        original(ctx, hire, metered=metered)

    serial = itertools.count()
    wrap(paying, "confirm", confirm)
    wrap(changes, "Transfer", lambda original, _, *rest: original(str(next(serial)), *rest))


@caught_by("confirmed_is_paid", "was not paid")
def a_confirmation_that_crosses_a_cancel_is_not_paid(wrap):
    def confirm(original, ctx, hire, metered):
        if not hire.cancel_reason:
            original(ctx, hire, metered=metered)

    wrap(paying, "confirm", confirm)


@caught_by("no_hire_after_result", "was hired after")
def a_result_does_not_stop_the_plan(wrap):
    def complete(original, ctx, winner):
        backups, payload = ctx.task.having("planned"), ctx.task.payload
        original(ctx, winner)
        ctx.task.payload = payload
        for backup in backups:
            ctx.send_hire(backup)

    def announce_first(original, tasks, active, sends):
        original(tasks, active, sorted(sends, key=lambda send: send.message.kind == "hire"))

    wrap(watchdog, "complete", complete)
    wrap(TaskRunner, "_send", announce_first)


@caught_by("within_budget", "over its budget")
def the_budget_is_ignored(wrap):
    def rules_for(original, submit, *rest):
        return original(submit.model_copy(update={"budget": None}), *rest)

    wrap(router, "rules_for", rules_for)


@caught_by("ledger_balances", "sum to")
def a_payment_is_credited_a_millionth_too_high(wrap):
    def post(original, transaction, transfers, at):
        original(transaction, transfers, at)
        for transfer in transfers:
            more = "UPDATE balances SET amount = amount + 1 WHERE account = ?"
            transaction.run(more, transfer.payee)

    wrap(ledger, "post", post)


@caught_by("never_overdrawn", among=lambda scenario: scenario.deposits)
def deposits_are_not_checked(wrap):
    wrap(journal, "_short_of_funds", lambda *_: {})


@caught_by("nothing_left_over", "auctioneer still holds")
def a_finished_task_stays_in_memory(wrap):
    wrap(
        TaskRunner,
        "remove",
        lambda original, tasks, active: active.task.done or original(tasks, active),
    )


@caught_by("nothing_left_over", "timers are left")
def a_repeat_is_never_stopped(wrap):
    wrap(Repeater, "stop", lambda original, repeater: setattr(repeater, "_action", bool))


@caught_by("nothing_left_over", "p0 still holds")
def a_lost_bid_stays_open(wrap):
    wrap(ProviderSession, "_on_shelved", lambda *_: None)


def checks_wrong_results(scenario):
    wrong = all(each.mishaps["wrong"] > 0.1 and not each.streams for each in scenario.providers)
    return wrong and sum(script.check_takes is not None for script in scenario.tasks) > 2


@caught_by("right_result", "won with 'wrong'", among=checks_wrong_results)
def a_refusing_verdict_accepts(wrap):
    def take_verdict(original, ctx, verdict):
        original(ctx, verdict.model_copy(update={"accept": True}))

    wrap(hiring, "take_verdict", take_verdict)


@caught_by("ends_on_time")
def the_deadline_is_stretched(wrap):
    def open_task(original, sender, skill, submit, *rest, **named):
        stretched = submit.model_copy(update={"deadline": submit.deadline + 8})
        return original(sender, skill, stretched, *rest, **named)

    wrap(runner, "open_task", open_task)


@caught_by("refusal_is_free", among=lambda scenario: scenario.is_calm)
def a_task_is_refused_and_taken(wrap):
    def open_task(original, tasks, arrival):
        if not arrival.key.startswith("newcomer:"):
            tasks._refuse(arrival.received, "id_reused", "planted")
        return original(tasks, arrival)

    wrap(router.TaskRouter, "_open", open_task)


@caught_by("timely_result_wins")
def a_result_counts_as_a_failure(wrap):
    def take_answer(original, ctx, hire, answer):
        original(ctx, hire, Failure(task=answer.task, error="planted"))

    wrap(hiring, "_take_answer", take_answer)


def cuts_off_only_the_auctioneer(scenario):
    cuts = [each for each in scenario.outages if (each.how, each.who) == ("cut_off", "auctioneer")]
    return not scenario.faults and any(cut.seconds > 5 and cut.upon in WORKING for cut in cuts)


@caught_by("blame_is_fair", among=cuts_off_only_the_auctioneer)
def a_cut_off_auctioneer_blames_its_providers(wrap):
    wrap(Auctioneer, "on_disconnect", lambda *_: None)


def calm(scenario):
    return scenario.is_calm and not scenario.actions


def with_providers(**wanted):
    def has(each):
        return all(getattr(each, name) == value for name, value in wanted.items())

    return lambda scenario: calm(scenario) and all(map(has, scenario.providers))


@caught_by("charge_counts", among=with_providers(charges=True))
def a_charge_is_ignored(wrap):
    wrap(paying, "lower", lambda *_: None)


@caught_by("price_is_right", "was hired for")
def a_hire_is_offered_more_than_the_max_price(wrap):
    def send_hire(original, ctx, hire, *rest, **named):
        hire.payment = ctx.task.rules.max_price + 1
        original(ctx, hire, *rest, **named)

    wrap(StepContext, "send_hire", send_hire)


def has_filters(scenario):
    return any("exclude" in script.terms for script in scenario.tasks)


@caught_by("ruled_out_sees_nothing", among=has_filters)
def an_exclusion_is_ignored(wrap):
    def audience(original, roster, skill, terms, **named):
        return original(roster, skill, terms.model_copy(update={"exclude": None}), **named)

    wrap(Roster, "audience", audience)


@caught_by("stream_is_whole", among=with_providers(streams=True))
def a_chunk_is_skipped(wrap):
    def append(original, buffer, item):
        original(buffer, item)
        if buffer.received == 2:
            buffer.ready.pop()

    wrap(ChunkBuffer, "_append", append)


def has_detached_tasks(scenario):
    return calm(scenario) and any(script.manner == "detach" for script in scenario.tasks)


@caught_by("detached_goes_on", among=has_detached_tasks)
def a_detached_task_ends_when_it_is_fetched(wrap):
    def hear(original, ctx, sender, message):
        fetched = message.kind == "fetch" and ctx.task.request.detach
        original(ctx, sender, Withdraw(task=message.task) if fetched else message)

    wrap(machine, "_hear_consumer", hear)


def is_calm_and_does_not_learn(scenario):
    reliable = any(not (p.mishaps["fail"] or p.mishaps["wrong"]) for p in scenario.providers)
    learns = scenario.settings["learn"]
    return calm(scenario) and reliable and not learns and len(scenario.tasks) > 6


@caught_by("no_idle_place", among=is_calm_and_does_not_learn)
def a_place_is_never_given_back(wrap):
    def count_places(original, dispatcher, active):
        if not active.task.ending:
            original(dispatcher, active)

    wrap(Dispatcher, "count_places", count_places)
    wrap(Dispatcher, "forget", lambda *_: None)


@caught_by("within_concurrency", among=with_providers(concurrency=1, released=False))
def a_provider_takes_a_place_too_many(wrap):
    wrap(
        Places, "__init__", lambda original, places, most, *rest: original(places, most + 1, *rest)
    )


@caught_by("places_are_lent", among=with_providers(lends=True, concurrency=1))
def a_waiting_handler_keeps_its_place(wrap):
    wrap(Place, "_begin_wait", lambda _, place: setattr(place, "_waits", place._waits + 1))


def pauses_a_skill(scenario):
    return any(a.kind == "pause" and not a.provider and a.seconds > 1 for a in scenario.actions)


@caught_by("operator_is_obeyed", "despite", among=pauses_a_skill)
def a_pause_is_ignored(wrap):
    wrap(Bidders, "is_paused", lambda *_: False)


@caught_by("market_recovers", among=pauses_a_skill)
def a_pause_never_ends(wrap):
    def pause(original, orders, state):
        if state.paused_skills:
            original(orders, state)

    wrap(OperatorOrders, "pause", pause)


def breaks_early(scenario):
    return calm(scenario) and any(script.breaks_at == 2 for script in scenario.tasks)


@caught_by("error_ends_only_its_task", "never settled", among=breaks_early)
def a_task_with_an_error_is_only_dropped(wrap):
    wrap(retries, "abandon", lambda *_: 1 / 0)


@pytest.mark.parametrize(("plant", "invariant", "saying", "among"), PLANTED)
def test_the_simulation_catches(wrap, plant, invariant, saying, among):
    plant(wrap)
    seeds = (seed for seed in itertools.count() if among(draw(seed)))
    for seed in itertools.islice(seeds, 60):
        verdict = simulate(seed)
        if any(name == invariant and saying in breach for name, breach in verdict.breaches):
            assert str(verdict).startswith(f"seed {seed} fails")
            return
    pytest.fail(f"{invariant} noticed nothing")


def test_every_invariant_has_a_planted_fault():
    names = {check.__name__ for check in (*invariants.OF_A_TASK, *invariants.OF_THE_MARKET)}
    assert {planted.values[1] for planted in PLANTED} == names
