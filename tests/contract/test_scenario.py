"""One story, with a lost hire and a failure, reads the same on every broker."""

import pytest

from hedgebid.testing import Market

EXPECTED = {
    "consumer": ["> hello", "< welcome", "> submit", "< accepted", "< outcome", "< receipt"],
    "a": [
        *("> hello", "< welcome", "> bid", "< hire", "> started", "< payment"),
        *("> failure", "< release"),
    ],
    "b": [
        *("> hello", "< welcome", "> bid", "< hire dropped", "< hire", "> started", "< payment"),
        *("> result", "< release"),
    ],
    "c": ["> hello", "< welcome", "> pass"],
}


def story(transcript, agent):
    """Brokers keep order only within a connection, and a busy machine adds repeats."""
    steps = [
        " ".join([">" if entry.sender == agent else "<", entry.kind, *entry.faults])
        for entry in transcript
        if agent in (entry.sender, entry.to) and entry.kind != "fetch"
    ]
    return list(dict.fromkeys(steps))


async def play(**where):
    async with Market(seed=1, settings={"window": 30, "confirm_timeout": 60}, **where) as market:
        flaky = {"kind": "deterministic", "time": 10, "never": 0.3}
        await market.provider("a", "ocr", cost=0.1, duration=0.4, declares=flaky, fail=True)
        await market.provider("b", "ocr", cost=0.3, duration=0.4, declares=flaky, result="text")
        await market.provider("c", "ocr", cost=None)
        market.faults.drop("hire", to="b", times=1)
        outcome = await market.outsource("ocr", "page", value=10, deadline=200, max_price=1)
        await market.settle()
        assert (outcome.winner, outcome.result) == ("b", "text")
        stories = {agent: story(market.transcript, agent) for agent in EXPECTED}
        return stories, outcome.task_id, market.balances


async def test_the_same_transcript_on_every_broker(server):
    stories, task_id, balances = await play()
    assert stories == EXPECTED
    # Real time leaves the plan a few milliseconds less, which moves the prices a little.
    reference = (stories, task_id, pytest.approx(balances, abs=0.01))
    if server is None:
        assert await play(broker="embedded") == reference
    else:
        passwords = {name: server.password(name) for name in [*EXPECTED, "auctioneer"]}
        assert await play(broker=server.url, passwords=passwords) == reference
