import pytest

from hedgebid_broker.protocol.messages import Award, Bid, Pass, Withdraw, encode
from hedgebid_marketplace.task import Left, Recalled, Returned, Solved
from tests.task.driver import Driver, address


def test_the_call_has_the_rules_and_not_the_payload():
    (call,) = Driver(description="a page").sent("call")
    assert (call.window, call.value, call.deadline, call.max_price) == (1, 10, 100, 1)
    assert (call.mechanism, call.description, call.payload_size) == ("wgpa", "a page", 6)
    assert b"secret" not in encode(call)


def test_bidding_closes_once_every_live_provider_has_answered():
    task = Driver()
    assert not task.hear("a", Bid, cost=0.1).solve
    assert not task.hear("b", Pass).solve
    assert task.hear("c", Bid, cost=0.2).solve


def test_a_silent_provider_is_called_twice_and_then_reported():
    task = Driver("ab")
    task.hear("a", Bid, cost=0.1)
    task.until(1.1)
    assert task.times("call") == [0, 0.5]
    assert task.effects[-1].solve
    assert task.effects[-1].silent == [address("b")]


def test_a_provider_that_leaves_is_not_waited_for_and_loses_its_bid():
    task = Driver()
    task.hear("a", Bid, cost=0.1)
    task.hear("b", Bid, cost=0.1)
    task.feed(Left(address("b")))
    assert task.feed(Left(address("c"))).solve
    assert list(task.task.bids) == ["a"]


def test_the_first_bid_counts_and_is_rounded_up():
    task = Driver()
    task.hear("a", Bid, cost=0.1000001)
    task.hear("a", Bid, cost=0.01)
    task.hear("b", Bid, cost=0.1)
    assert {name: bid.cost for name, bid in task.task.bids.items()} == {"a": 100001, "b": 100000}


def test_an_account_bids_once_through_its_cheapest_instance():
    task = Driver()
    task.hear("a/1", Bid, cost=0.3)
    effects = task.hear("a/2", Bid, cost=0.2)
    assert [send.topic for send in effects.sends] == ["hedgebid/down/a/1"]
    assert task.task.bids["a"].instance == "2"


def test_equal_instances_share_the_tasks():
    winners = []
    for number in range(200):
        task = Driver(task=f"t{number}")
        for instance in "12":
            task.hear(f"a/{instance}", Bid, cost=0.1)
        winners.append(task.task.bids["a"].instance)
    assert 70 < winners.count("1") < 130


def test_a_late_bid_is_released():
    task = Driver("a")
    task.hear("a", Bid, cost=0.1)
    task.hear("late", Bid, cost=0.01)
    assert len(task.sent("release", "late")) == 1
    assert list(task.task.bids) == ["a"]


def test_busy_providers_are_called_again_until_one_bids():
    task = Driver("a")
    for time in 3, 7:
        assert task.hear("a", Pass, busy=True).parked
        task.until(time)
        task.feed(Recalled())
    task.feed(Recalled())
    assert task.times("call") == [0, 3, 7]
    assert task.hear("a", Bid, cost=0.1).solve


def test_a_busy_provider_that_leaves_is_waited_for_only_briefly():
    task = Driver("a")
    task.hear("a", Pass, busy=True)
    task.feed(Left(address("a")))
    task.until(0.9)
    assert not task.sent("outcome")
    task.until(2)
    assert task.sent("outcome")


def test_a_busy_provider_that_comes_back_is_still_waited_for():
    task = Driver("a")
    task.hear("a", Pass, busy=True)
    task.feed(Left(address("a")))
    task.feed(Returned(address("a")))
    task.until(50)
    task.feed(Recalled())
    assert task.hear("a", Bid, cost=0.1).solve


def test_a_cancel_during_bidding_releases_the_bidders():
    task = Driver()
    task.hear("a", Bid, cost=0.1)
    task.hear("alice", Withdraw)
    assert task.sent("release", "a")
    assert [outcome.status for outcome in task.sent("outcome")] == ["cancelled"]
    assert task.task.done


def nobody():
    return Driver("")


def all_pass():
    task = Driver("a")
    task.hear("a", Pass)
    return task


def always_busy():
    task = Driver("a")
    task.hear("a", Pass, busy=True)
    return task


def too_dear():
    task = Driver("a")
    task.hear("a", Bid, cost=1.000001)
    return task


def solved_as(**award):
    task = Driver("a")
    task.hear("a", Bid, cost=0.9)
    task.feed(Solved(Award(**award)))
    return task


@pytest.mark.parametrize(
    ("start", "reason", "advice", "at"),
    [
        (nobody, "no_provider", "hedgebid provide", 1),
        (all_pass, "all_passed", "see their logs", 0),
        (always_busy, "busy", "concurrency", 100),
        (too_dear, "not_worth_it", "raise the max price", 0),
        (solved_as, "not_worth_it", "raise the value", 0),
        (lambda: solved_as(suspended=["a"]), "suspended", "suspended", 0),
        (lambda: Driver(rules={"max_hires": 0}), "over_budget", "raise the budget", 0),
    ],
)
def test_each_way_of_hiring_nobody_says_what_to_do(start, reason, advice, at):
    task = start()
    task.until(1000)
    (outcome,) = task.sent("outcome")
    assert (outcome.status, outcome.reason, outcome.elapsed) == ("unawarded", reason, at)
    assert advice in outcome.detail
    assert len(task.sent("receipt")) == len(task.sent("minutes")) == 1
