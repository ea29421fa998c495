"""Any messages, from anyone, in any order, with crashes between them."""

from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from hedgebid_broker.protocol.messages import (
    Bid,
    Decline,
    Failure,
    Fetch,
    Pass,
    Result,
    Started,
    Stopped,
    Verdict,
    Withdraw,
)
from hedgebid_marketplace.store.tasks import row_of
from hedgebid_marketplace.task import Left, Recalled, Resumed, Returned, Task, next_wake
from tests.task.driver import TEXT, Driver, address

STATE = TypeAdapter(Task)
providers = st.sampled_from(["a", "b", "c", "a/2"])
provider_says = st.sampled_from(
    [
        (Bid, {"cost": 0.1}),
        (Bid, {"cost": 2}),
        (Pass, {"busy": True}),
        (Pass, {}),
        (Started, {}),
        (Decline, {}),
        (Result, {"result": TEXT}),
        (Failure, {"error": "no"}),
        (Stopped, {"started": True}),
        (Stopped, {"started": False}),
    ]
)
consumer_says = st.sampled_from(
    [(Fetch, {}), (Withdraw, {})]
    + [(Verdict, {"provider": name, "accept": yes}) for name in "abc" for yes in (True, False)]
)
moves = st.one_of(
    st.tuples(st.just("say"), providers, provider_says),
    st.tuples(st.just("say"), st.just("alice"), consumer_says),
    st.tuples(st.just("wait"), st.sampled_from([0.1, 0.5, 1, 3, 7])),
    st.tuples(st.just("presence"), providers, st.sampled_from([Left, Returned])),
    st.tuples(st.just("recall")),
    st.tuples(st.just("crash"), st.sampled_from([0, 2, 30])),
)


def play(bidders, check, script):
    task = Driver(deadline=20, check_timeout=check)
    stored, seen = None, 0

    def after_step():
        nonlocal stored, seen
        while any(effects.solve for effects in task.effects[seen:]) and stored:
            seen = len(task.effects)
            task.award(**{name: 2 * i for i, name in enumerate(task.task.eligible_bids())})
            stored = row_of(task.task, deposits=False)["state"] if task.task.award else stored
        if any(effects.store for effects in task.effects[seen:]):
            stored = row_of(task.task, deposits=False)["state"]
        seen = len(task.effects)

    after_step()
    opening = [("say", name, (Bid, {"cost": 0.1})) for name in bidders]
    for move, *details in opening + script + [("wait", 2), ("wait", 1000)]:
        if move == "say":
            name, (kind, fields) = details
            task.hear(name, kind, **fields)
        elif move == "wait":
            task.until(task.now + details[0])
        elif move == "presence":
            task.feed(details[1](address(details[0])))
        elif move == "recall":
            task.feed(Recalled())
        else:
            task.task = STATE.validate_json(stored)
            task.task.payload = None if task.task.ending else TEXT
            task.now += details[0]
            task.feed(Resumed(epoch=2))
        after_step()
    return task


@settings(max_examples=400)
@given(st.sampled_from(["", "ab", "abc"]), st.sampled_from([None, 2]), st.lists(moves, max_size=25))
def test_every_history_ends_once_with_sound_accounts(bidders, check, script):
    task = play(bidders, check, script)
    assert sum(effects.ended for effects in task.effects) == 1
    assert sum(effects.settled for effects in task.effects) == 1
    assert task.task.done
    assert next_wake(task.task) is None
    assert len({(outcome.status, outcome.winner) for outcome in task.sent("outcome")}) == 1

    paid = Counter(name for name, _ in task.payments)
    assert set(paid.values()) <= {1}
    assert all(task.sent("hire", name) and task.sent("payment", name) for name in paid)
    assert {receipt.spent for receipt in task.sent("receipt")} == {0.5 * len(paid)}

    kinds = [message.kind for *_, message in task.log]
    assert "hire" not in kinds[kinds.index("outcome") :]
    assert all(time < 20 for time in task.times("hire"))
