"""Whatever `decode` accepts can be sent on, stored and read back. All else gets a cause."""

import asyncio
import json
import logging
import random

import pytest
from pydantic_core import from_json

from hedgebid.testing import Market
from hedgebid_broker.protocol.messages import (
    BadMessage,
    Bid,
    ConsumerMessage,
    Inquiry,
    ProviderMessage,
    Started,
    decode,
    encode,
)
from tests.contract.fuzzing import MODELS, draw, nested

TERMS = {"value": 10, "deadline": 20, "max_price": 1}


@pytest.mark.parametrize("kind", MODELS)
def test_what_is_accepted_comes_back_equal(kind):
    chance, accepted = random.Random(kind), 0
    for _ in range(150):
        try:
            message = decode(draw(chance, kind))
        except BadMessage as error:
            assert error.code in ("malformed", "unsupported_version")
            assert str(error).encode()
            continue
        accepted += 1
        assert decode(encode(message)) == message
        # A stored task wraps a message's parts in some levels of its own.
        from_json(b"[" * 100 + encode(message) + b"]" * 100, allow_inf_nan=False)
    assert accepted >= 30


def test_damaged_bytes_are_read_or_refused_with_a_cause():
    chance, refused = random.Random(0), 0
    for _ in range(3000):
        data = bytearray(draw(chance, chance.choice(list(MODELS)))[:3000])
        start = chance.randrange(len(data))
        data[start : start + chance.choice([0, 1, 9, 999])] = chance.randbytes(chance.randrange(3))
        try:
            message = decode(bytes(data))
        except BadMessage as error:
            refused += bool(str(error))
        else:
            assert decode(encode(message)) == message
    assert refused > 1500


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"duration": nested(32)}, "duration: a duration may be nested 64 deep"),
        ({"duration": {"time": float("nan")}}, "duration: a duration's numbers must be finite"),
        ({"places": 2**53}, "places: must be at most 9007199254740991"),
    ],
)
def test_a_limit_is_named(fields, cause):
    with pytest.raises(BadMessage, match=cause) as error:
        decode(json.dumps({"kind": "bid", "task": "c:t", "cost": 1} | fields).encode())
    assert error.value.task == "c:t"


def test_a_duration_at_the_limit_is_accepted():
    bid = Bid(task="c:t", cost=1, duration=nested(31))
    assert decode(encode(bid)) == bid


def test_a_field_that_the_first_release_lacked_is_sent_only_when_it_says_something():
    assert encode(Started(task="c:t")) == b'{"v":1,"kind":"started","task":"c:t"}'
    assert json.loads(encode(Started(task="c:t", metered=True)))["metered"] is True


@pytest.mark.parametrize("seed", range(6))
async def test_no_message_from_an_agent_harms_the_market(seed, caplog):
    """A provider and a consumer say anything, while tasks run and the auctioneer restarts."""
    chance = random.Random(seed)
    sellers = [kind for kind, model in MODELS.items() if issubclass(model, ProviderMessage)]
    buyers = [k for k, model in MODELS.items() if issubclass(model, ConsumerMessage | Inquiry)]
    async with Market(seed=seed) as market:
        await market.provider("good", "ocr", cost=0.5, duration=1)
        for number in range(6):
            await market.send({"kind": "hello", "skills": ["ocr"]}, sender="wild")
            market.submit("ocr", "page", task_id=f"t{number}", returns=str, **TERMS)
            await asyncio.sleep(0.01)
            key = f"consumer:t{number}"
            await market.send(draw(chance, "bid", task=key, cost=0), sender="wild", skill="ocr")
            for kind in chance.choices([*sellers, "listing"], k=8):
                await market.send(draw(chance, kind, task=key), sender="wild", skill="ocr")
                await asyncio.sleep(chance.choice([0, 0, 0.3]))
            await market.send(json.loads(draw(chance, "room")), sender="wild")
            if number == 0:
                await market.send({"kind": "fetch", "task": "x"}, sender="odd", skill="ocr")
            for kind in ["submit", "submit", *chance.choices(buyers, k=4)]:
                terms = chance.choice([{}, TERMS]) | {"task": f"w{chance.randrange(12)}"}
                await market.send(draw(chance, kind, **terms), sender="odd", skill="ocr")
                await asyncio.sleep(chance.choice([0, 0.3]))
            await market.restart("auctioneer")
        await asyncio.sleep(30)
        outcome = await market.outsource("ocr", "last", only=["good"], **TERMS)
        assert outcome.result == "last"
        assert market._stage.store.ledger.verify() == []
    assert [r.getMessage() for r in caplog.records if r.levelno >= logging.ERROR] == []
