"""Checks of how a provider joins the market and stays in it. Each raises Violation."""

import json

from hedgebid.tools.conformance.examiner import Examiner, Violation
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol import topics


async def hello(market: Examiner) -> None:
    """Says hello until it is welcomed."""
    try:
        await market.expect(m.Hello, None, 0, "it did not repeat an unanswered `hello`", count=2)
    finally:
        market.welcome()


async def roll_call(market: Examiner) -> None:
    """Answers a roll call with a hello."""
    for topic in topics.MARKET, market.inbox:
        await market.catch_up()
        since = market.send(m.RollCall(), topic)
        await market.expect(m.Hello, None, since, f"a `roll_call` on {topic} got no `hello`")


async def old_epoch(market: Examiner) -> None:
    """Ignores an auctioneer that has been replaced."""
    old = market.epoch
    market.epoch += 1
    task, other = (await market.bid()).task, market.new_task()
    since = market.tell(m.Call, other, epoch=old)
    market.tell(m.Hire, task, epoch=old)
    await market.catch_up()
    market.forbid(m.Bid, other, since, "it bid on a call with a lower epoch than it had seen")
    market.forbid(m.Started, task, since, "it started a hire with a lower epoch than it had seen")


async def malformed_message(market: Examiner) -> None:
    """Drops what it cannot read, and ignores unknown fields."""
    task = (await market.bid()).task
    hire = json.loads(m.encode(market.about(m.Hire, task)))
    nonsense = [b"", b"not json", b"\xff\xfe", b"null", b"[]", b"{}", b'{"v":1,"kind":"novelty"}']
    nonsense += [b'{"v":1,"kind":"call"}', b'{"v":1,"kind":"cancel","task":7}']
    broken_hires = [hire | {"v": 2}, {k: v for k, v in hire.items() if k != "payload"}]
    since = market.mark
    for data in [*nonsense, *(json.dumps(each).encode() for each in broken_hires)]:
        market.send(data)
    market.send(b"not json", topics.calls(market.skill))
    try:
        await market.catch_up()
    except Violation:
        raise Violation("it stopped answering calls after a malformed message") from None
    market.forbid(m.Started, task, since, "it started a hire with another `v`, or with no payload")
    task = market.new_task()
    call = json.loads(m.encode(market.about(m.Call, task))) | {"novelty": {"a": 1}}
    since = market.send(json.dumps(call).encode(), topics.calls(market.skill))
    await market.expect(m.Bid | m.Pass, task, since, "it ignored a call that had an unknown field")


async def lost_link(market: Examiner) -> None:
    """Leaves a will, and comes back after its connection breaks."""
    task, _ = await market.start()
    market.tell(m.Payment, task)
    since = await market.catch_up()
    market.cut_link()
    await market.expect(m.Hello, None, since, "it did not say `hello` again as the same instance")
    await market.expect(m.Goodbye, None, since, "its connection has no `goodbye` as its will")
    await market.catch_up()
    if not market.find(m.Started | m.Result | m.Failure, task, since):
        raise Violation("it did not repeat `started` on reconnecting, so it would miss a cancel")
    market.tell(m.Cancel, task)
    await market.bid()


async def well_formed(market: Examiner) -> None:
    """Sent only valid messages, each on the right topic."""
    if market.misfits:
        raise Violation(market.misfits[0])
