import pytest

from hedgebid_broker.protocol.messages import (
    Bid,
    Decline,
    Failure,
    Fetch,
    Result,
    Started,
    Stopped,
    Verdict,
    Withdraw,
)
from hedgebid_broker.protocol.payload import Payload
from hedgebid_marketplace.task import Left, Resumed, Returned, Tick
from tests.task.driver import Driver, address, planned

CHECKED = {"check_timeout": 4}


def states(report):
    return {hire.provider: (hire.state, hire.payment) for hire in report.hires}


def test_hires_leave_at_their_times_and_a_result_ends_the_plan():
    task = planned(a=0, b=10, c=20)
    task.hear("a", Started)
    task.until(10.1)
    task.hear("b", Started)
    task.until(12)
    task.answer("b")
    task.hear("a", Stopped, started=True)
    task.until(1000)
    assert [task.times("hire", name) for name in "abc"] == [[0], [10], []]
    assert task.times("cancel") == task.times("cancel", "a") == task.times("release", "c") == [12]
    (receipt,) = task.sent("receipt")
    assert states(receipt) == {"a": ("cancelled", 0.5), "b": ("won", 0.5)}
    assert (receipt.winner, receipt.spent) == ("b", 1)
    assert task.task.done


def test_a_result_at_exactly_a_hires_time_prevents_it():
    task = planned(a=0, b=3)
    task.until(3)
    task.answer("a")
    assert not task.sent("hire", "b")


def test_a_result_at_exactly_the_deadline_counts_and_a_later_one_is_only_paid():
    for time, status in (100, "completed"), (100.001, "expired"):
        task = planned(a=0)
        task.now = time
        task.answer("a")
        assert [outcome.status for outcome in task.sent("outcome")] == [status]
        assert task.payments == [("a", 500_000)]


def test_the_whole_plan_moves_earlier_when_every_running_hire_has_failed():
    task = planned(a=0, b=10, c=25)
    task.until(2)
    task.hear("a", Failure, error="no")
    task.hear("b", Started)
    task.until(17.1)
    assert (task.times("hire", "b"), task.times("hire", "c")) == ([2], [17])


def test_the_plan_stays_while_one_hire_still_runs():
    task = planned(a=0, b=0, c=3)
    task.hear("b", Started)
    task.hear("a", Failure, error="no")
    task.until(3.1)
    assert task.times("hire", "c") == [3]


def test_a_task_whose_hires_all_fail_names_each_cause():
    task = planned(a=0, b=10)
    task.hear("a", Decline, reason="stale")
    task.answer("b", "x" * 101)
    (outcome,) = task.sent("outcome")
    assert outcome.status == "failed"
    assert "a: stale; b: its result has 101 bytes" in outcome.detail
    assert states(outcome) == {"a": ("declined", 0), "b": ("failed", 0.5)}


def test_an_unconfirmed_hire_is_repeated_then_void_for_good():
    task = planned(a=0, b=50)
    task.until(5.1)
    assert task.times("hire", "a") == [0, 0.5, 1.5, 3.5]
    assert task.times("hire", "b") == [5]
    task.answer("a")
    assert [cancel.void for cancel in task.sent("cancel", "a")] == [True, True]
    assert not task.payments
    assert not task.sent("outcome")


def test_a_stalled_auctioneer_does_not_void_a_hire_that_it_could_not_hear():
    task = planned(a=0)
    task.now = 60
    task.feed(Tick())
    task.hear("a", Started)
    assert task.payments == [("a", 500_000)]


def test_a_confirmation_that_crosses_the_cancel_is_paid_before_the_receipt():
    task = planned(a=0, b=0)
    task.answer("a")
    (outcome,) = task.sent("outcome")
    assert (outcome.settled, outcome.spent) == (False, 1)
    assert not task.sent("receipt")
    task.hear("b", Started)
    assert [receipt.spent for receipt in task.sent("receipt")] == [1]


def test_a_hire_that_its_cancel_overtook_is_not_paid():
    task = planned(a=0, b=0)
    task.answer("a")
    task.hear("b", Stopped, started=False)
    assert states(task.sent("receipt")[0])["b"] == ("cancelled", 0)


def test_a_due_hire_waits_for_the_check_and_follows_a_refusal():
    task = planned(CHECKED, a=0, b=1)
    task.answer("a")
    task.until(3)
    assert not task.sent("hire", "b")
    task.hear("alice", Verdict, provider="a", accept=False)
    assert task.times("hire", "b") == [3]
    task.answer("b", "right")
    task.hear("alice", Verdict, provider="b", accept=True)
    (outcome,) = task.sent("outcome")
    assert outcome.result.data == "right"
    assert states(outcome) == {"a": ("refused", 0.5), "b": ("won", 0.5)}


def test_a_check_that_never_answers_has_a_limit():
    task = planned(CHECKED, a=0, b=50)
    task.answer("a")
    task.until(4.1)
    assert task.times("hire", "b") == [4]


def test_a_result_in_time_is_still_checked_after_the_deadline():
    task = planned(CHECKED, a=0, b=0)
    task.hear("a", Started)
    task.hear("b", Started)
    task.until(99)
    task.answer("a")
    task.until(101)
    assert task.times("cancel", "b")[0] == 100
    task.hear("alice", Verdict, provider="a", accept=True)
    assert [outcome.status for outcome in task.sent("outcome")] == ["completed"]


def test_a_provider_that_stays_away_is_cancelled_before_it_is_replaced():
    task = planned(a=0, b=50)
    task.hear("a", Started)
    task.feed(Left(address("a")))
    task.until(1.1)
    assert [(who, m.kind) for at, who, m in task.log if at == 1] == [("a", "cancel"), ("b", "hire")]


def test_a_provider_that_comes_back_keeps_its_hire():
    task = planned(a=0, b=50)
    task.hear("a", Started)
    task.feed(Left(address("a")))
    task.until(0.9)
    task.feed(Returned(address("a")))
    assert task.times("hire", "a")[-1] == 0.9
    task.hear("a", Started)
    task.until(40)
    assert not task.sent("cancel")


def test_a_provider_that_comes_back_without_its_work_is_replaced():
    task = planned(a=0, b=50)
    task.hear("a", Started)
    task.feed(Left(address("a")))
    task.feed(Returned(address("a")))
    task.hear("a", Decline)
    assert task.times("hire", "b") == [0]


def test_a_result_that_cannot_be_read_does_not_win():
    task = planned(a=0, b=50)
    task.hear("a", Result, result=Payload(type="bytes", data="!!!"))
    assert task.times("hire", "b") == [0]


def test_a_provider_that_died_during_the_solve_is_not_waited_for_long():
    task = Driver("ab")
    task.hear("a", Bid, cost=0.1)
    task.hear("b", Bid, cost=0.1)
    task.feed(Left(address("a")))
    task.award(a=0, b=50)
    task.until(1.1)
    assert task.times("hire", "b") == [1]


def test_after_an_outage_a_finished_result_beats_an_overdue_backup():
    task = planned(a=0, b=10)
    task.now = 30
    task.feed(Resumed(epoch=2))
    assert task.sent("hire", "a")[-1].epoch == 2
    task.until(30.5)
    task.answer("a")
    assert not task.sent("hire", "b")


def test_after_an_outage_past_the_deadline_the_hire_is_still_paid():
    task = planned(a=0)
    task.now = 500
    task.feed(Resumed(epoch=2))
    task.hear("a", Stopped, started=True)
    (receipt,) = task.sent("receipt")
    assert (receipt.status, receipt.spent) == ("expired", 0.5)


def test_another_instance_cannot_speak_for_a_hire():
    task = planned(a=0, b=10)
    task.answer("a/2")
    task.answer("b")
    assert not task.payments
    assert not task.sent("outcome")


def test_the_outcome_is_repeated_to_whoever_of_the_account_asks():
    task = planned(a=0)
    task.answer("a")
    task.hear("alice/2", Fetch)
    task.hear("alice", Withdraw)
    first, *repeats = task.sent("outcome")
    assert repeats == [first, first]


@pytest.mark.parametrize(
    ("data", "status"),
    [('{"a": 1', "running"), ("", "running"), ("[NaN, 1e999]", "completed"), ("7", "completed")],
)
def test_a_result_that_is_not_the_json_it_claims_is_a_failure(data, status):
    driver = planned(a=0, b=50)
    driver.hear("a", Result, result=Payload(type="json", data=data))
    assert driver.task.status == status
    assert len(driver.sent("hire", to="b")) == (status == "running")
