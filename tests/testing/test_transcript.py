import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgebid.testing.clock import virtual_time
from hedgebid.testing.entries import Entry
from hedgebid.testing.transcript import Transcript
from hedgebid_broker.protocol import topics
from hedgebid_broker.protocol.messages import Bid, Failure, Release, Result, encode
from hedgebid_broker.protocol.payload import Payload

A = topics.Address("a", "1")
FROM_A = topics.from_provider(A, "ocr")
BID = encode(Bid(task="c:t", cost=0.25))
RELEASE = encode(Release(task="c:t", skill="ocr", epoch=1))


@pytest.fixture
def transcript():
    transcript = Transcript(lambda: 1.5, timeout=60)
    transcript._add(FROM_A, BID)
    transcript._add(topics.inbox(A), RELEASE)
    return transcript


def test_a_line_has_the_time_both_ends_and_the_fields(transcript):
    first = str(transcript).splitlines()[0]
    assert " ".join(first.split()) == "1.500 a -> auctioneer bid [t] cost=0.25"


@pytest.mark.parametrize(
    ("filters", "kinds"),
    [
        ({}, ["bid", "release"]),
        ({"kind": Bid}, ["bid"]),
        ({"sender": "a"}, ["bid"]),
        ({"to": "a"}, ["release"]),
        ({"agent": "a", "task": "t"}, ["bid", "release"]),
        ({"task": "c:t", "cost": 0.25}, ["bid"]),
        ({"task": "other"}, []),
        ({"kind": "bid", "where": lambda bid: bid.cost > 1}, []),
    ],
)
def test_filters(transcript, filters, kinds):
    assert [entry.kind for entry in transcript.find(**filters)] == kinds


def test_a_misspelling_cannot_pass_as_an_absence(transcript):
    with pytest.raises(ValueError, match="no kind of message"):
        transcript.assert_none("bids")
    with pytest.raises(TypeError, match="no field 'price'"):
        transcript.assert_none("bid", price=1)


def test_assertions_pass_and_fail_with_the_sequence(transcript):
    transcript.assert_order("bid from a", "release to a")
    transcript.assert_none("hire")
    assert transcript.assert_one("bid").message.cost == 0.25
    with pytest.raises(AssertionError, match=r"(?s)expected bid after release.*cost=0\.25"):
        transcript.assert_order("release", "bid")
    with pytest.raises(AssertionError, match="expected no bid from a"):
        transcript.assert_none("bid", sender="a")
    with pytest.raises(AssertionError, match="expected one message, saw 2"):
        transcript.assert_one()


async def test_waiting_sees_the_past_and_the_future_and_gives_up(transcript):
    with virtual_time():
        first = await transcript.wait_for("bid")
        asyncio.get_running_loop().call_later(30, transcript._add, FROM_A, BID)
        assert await transcript.wait_for("bid", count=2) is not first
        with pytest.raises(AssertionError, match="expected 3 of bid in 60 s, saw 2"):
            await transcript.wait_for("bid", count=3)


def test_payloads_can_be_left_out():
    data = encode(Result(task="c:t", result=Payload(type="text", data="secret")))
    assert "secret" in Entry(0, FROM_A, data).line()
    assert "secret" not in Entry(0, FROM_A, data).line(payloads=False)
    assert "secret" not in Entry(0, FROM_A, data[:-1]).line(payloads=False)


@given(st.text(max_size=50), st.binary(max_size=50))
def test_no_message_puts_control_codes_on_a_terminal(text, noise):
    text += "\x1b[2J\n"
    assert Entry(0, FROM_A, encode(Failure(task="c:t", error=text))).line().isprintable()
    assert Entry(0, f"hedgebid/up/{text}", noise).line().isprintable()
