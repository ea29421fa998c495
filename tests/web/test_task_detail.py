"""A task's story, from the state machine's own states."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgebid_broker.protocol.messages import (
    Award,
    BestSingle,
    Bid,
    Failure,
    PlannedHire,
    Result,
    Started,
    Withdraw,
)
from hedgebid_broker.protocol.payload import Payload
from hedgebid_marketplace.task import Solved
from hedgebid_marketplace.web.figures import percent, rough
from hedgebid_marketplace.web.task_detail import PREVIEW, detail_of
from tests.task.driver import Driver, planned

MOVES = {
    "start": lambda driver, name: driver.hear(name, Started),
    "answer": Driver.answer,
    "fail": lambda driver, name: driver.hear(name, Failure, error="no"),
    "withdraw": lambda driver, _: driver.hear("alice", Withdraw),
    "wait": lambda driver, _: driver.until(driver.now + 3),
    "wait long": lambda driver, _: driver.until(driver.now + 60),
}


@given(st.lists(st.tuples(st.sampled_from(list(MOVES)), st.sampled_from("abc")), max_size=10))
def test_any_course_is_told_in_order_with_each_payment(moves):
    driver = planned(a=0, b=2, c=50)
    for move, name in moves:
        MOVES[move](driver, name)
        story = json.loads(json.dumps(detail_of(driver.task)))
        times = [event["at"] for event in story["events"]]
        kinds = [event["kind"] for event in story["events"]]
        assert times == sorted(times)
        assert kinds.count("paid") == len(driver.payments)
        assert kinds.count("hired") == sum(bool(driver.sent("hire", name)) for name in "abc")
        assert sum(step["paid"] for step in story["plan"]) == 0.5 * len(driver.payments)


def solved(*names, bidders="abc", **rules):
    driver = Driver(bidders, rules)
    for name in bidders:
        driver.hear(name, Bid, cost=0.1)
    plan = [PlannedHire(provider=n, start=0, payment=1, hire_probability=1) for n in names]
    single = BestSingle(provider="a", success_probability=0.8, virtual_surplus=7.5)
    award = Award(plan=plan, success_probability=0.95, virtual_surplus=8.6, best_single=single)
    driver.feed(Solved(award))
    return detail_of(driver.task)


def test_a_hedge_is_weighed_against_the_best_single_provider():
    story = solved("a", "b")
    assert story["why"] == (
        "The chance of a result in time is 80.0% with the best single provider, a, and 95.0% with "
        "this plan. That is worth 1.5 more, for 0.4 more in expected virtual cost: a gain of 1.1."
    )
    assert [bid["fate"] for bid in story["bids"]] == ["in the plan", "in the plan", "not chosen"]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({}, "no backup would add more value"),
        ({"bidders": "a"}, "nobody else could be hired"),
        ({"max_hires": 1}, "the budget allows only one"),
        ({"mechanism": "single"}, "hires only one"),
    ],
)
def test_a_lone_hire_has_its_reason(terms, cause):
    assert cause in solved("a", **terms)["why"]


@pytest.mark.parametrize(
    ("content", "text", "cut"),
    [(b"\xff\x00", None, False), (b"", "", False), (b"x" * 3000, "x" * PREVIEW, True)],
    ids=["binary", "empty", "long"],
)
def test_a_result_is_previewed_if_it_is_text(content, text, cut):
    driver = planned({"rules": {"max_result": 5000}}, a=0)
    driver.hear("a", Result, result=Payload.of_bytes(content))
    assert detail_of(driver.task)["result"] == {"size": len(content), "text": text, "cut": cut}


def test_figures_have_no_false_certainty_and_no_exponent():
    shares = 0, 1e-9, 0.9994, 0.99999, 1
    assert list(map(percent, shares)) == ["0.0%", "<0.1%", "99.9%", ">99.9%", "100.0%"]
    assert list(map(rough, (5.74e-5, 0, 12_345))) == ["0.000057", "0", "12300"]
