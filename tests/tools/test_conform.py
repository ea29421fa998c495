"""Each check notices a fault planted in the Python provider. Time is virtual."""

import asyncio
import json

import pytest

from hedgebid import Provider
from hedgebid.testing.clock import virtual_time
from hedgebid.tools.conformance.exam import CHECKS, examine, meet, name_of
from hedgebid.tools.conformance.examiner import Examiner, ExamOptions
from hedgebid_agents.provider.session import Bidder
from hedgebid_agents.provider.task import Deal
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.transport.connect import redirect
from hedgebid_broker.transport.memory import MemoryBroker

BROKEN = []


async def exam(*, seconds=2, skill=None, cost=0.1, **options):
    provider = Provider("p", drain_timeout=0, **options)

    @provider.skill("shout", cost=cost, duration=1)
    async def shout(text: str) -> str:
        await asyncio.sleep(seconds)
        return text.upper()

    broker = MemoryBroker()
    link, own = broker.transport("p", "provider"), broker.transport("examiner", "auctioneer")
    exam_options = ExamOptions(payload=Payload(type="text", data="hello"), skill=skill)
    with virtual_time(), redirect(lambda *_: link):
        examiner = Examiner(own, exam_options, link.sever)
        await own.open(examiner, filters=["hedgebid/up/#"])
        async with provider:
            await meet(examiner, 10)
            return {report.check: report async for report in examine(examiner, bool)}


def fails(check, saying):
    def register(plant):
        BROKEN.append(pytest.param(plant, check, saying, id=plant.__name__))
        return plant

    return register


class Tools:
    def __init__(self, monkeypatch):
        self._monkeypatch = monkeypatch

    def wrap(self, owner, name, faulty):
        """Replace a method by a function that takes the original first."""
        original = getattr(owner, name)
        self._monkeypatch.setattr(owner, name, lambda *arguments: faulty(original, *arguments))

    def garble(self, kind, change):
        """Send `change(message)` in place of each message of this kind, or nothing for None."""

        def publish(original, bidder, topic, message):
            body = json.loads(message if isinstance(message, bytes) else m.encode(message))
            if body := change(body) if body["kind"] == kind else body:
                original(bidder, topic, json.dumps(body).encode())

        self.wrap(Bidder, "publish", publish)

    def mishear(self, change):
        def on_message(original, bidder, topic, data):
            if (data := change(data)) is not None:
                original(bidder, topic, data)

        self.wrap(Bidder, "on_message", on_message)

    def ignore(self, word):
        self.mishear(lambda data: None if f'"{word}"'.encode() in data else data)

    def never_repeat(self, kind):
        sent = []
        self.garble(kind, lambda body: None if body in sent else sent.append(body) or body)


@fails("hello", "did not repeat an unanswered `hello`")
def says_hello_once(tools):
    tools.wrap(Bidder, "greet", lambda _, bidder: bidder._say_hello())


@fails("bid", "cost: Input should be a valid number")
def quotes_its_cost(tools):
    tools.garble("bid", lambda bid: bid | {"cost": "0.1"})


@fails("bid", "`duration` of its bid cannot be read")
def invents_a_distribution(tools):
    tools.garble("bid", lambda bid: bid | {"duration": {"kind": "quick"}})


@fails("bid", "`bid` on the wrong topic")
def bids_under_another_skill(tools):
    tools.wrap(Bidder, "send", lambda original, bidder, _, message: original(bidder, "x", message))


@fails("roll-call", "got no `hello`")
def ignores_roll_calls(tools):
    tools.ignore("roll_call")


@fails("repeated-call", "answered a repeated call differently")
def prices_each_copy_of_a_call(tools):
    tools.wrap(Deal, "on_call", lambda _, deal: deal._send(m.Bid(task=deal.task, cost=7)))


@fails("hire", "a hire got no `started`")
def never_confirms(tools):
    tools.garble("started", lambda _: None)


@fails("hire", "got no `result` or `failure`")
def never_answers(tools):
    tools.garble("result", lambda _: None)


@fails("hire", "not padded standard base64")
def leaves_out_the_padding(tools):
    tools.garble("result", lambda body: body | {"result": {"type": "bytes", "data": "SEk"}})


@fails("hire", r"declined a hire ('\x1b[2J')")
def declines_with_an_escape_code(tools):
    tools.wrap(Deal, "on_hire", lambda _, deal, hire: deal._decline("\x1b[2J"))


@fails("repeated-hire", "the work ran twice")
def works_again_for_a_repeated_hire(tools):
    def on_hire(original, bidder, hire):
        if bidder._closed.get(hire.task):
            result = m.Result(task=hire.task, result=hire.payload)
            bidder.loop.call_later(2, bidder.send, hire.skill, result)
        original(bidder, hire)

    tools.wrap(Bidder, "_on_hire", on_hire)


@fails("repeated-hire", "repeated while it works got no `started`")
def ignores_a_repeated_hire(tools):
    tools.wrap(Deal, "on_hire", lambda original, deal, hire: deal.started or original(deal, hire))


@fails("lost-messages", "did not repeat an unanswered result")
def sends_its_result_once(tools):
    tools.never_repeat("result")


@fails("lost-messages", "did not repeat an unanswered `bid`")
def repeats_nothing(tools):
    tools.wrap(Deal, "repeat", lambda *_: None)


@fails("acknowledgement", "still repeats `started`")
def ignores_payments(tools):
    tools.wrap(Deal, "on_payment", lambda *_: None)


@fails("cancel", "a cancel got no `stopped`")
def ignores_cancels(tools):
    tools.ignore("cancel")


@fails("cancel", "the work was not stopped")
def says_stopped_and_works_on(tools):
    def on_cancel(original, deal, *arguments):
        if not (deal.started and deal._running):
            original(deal, *arguments)

    tools.wrap(Deal, "on_cancel", on_cancel)


@fails("cancel", "voids its pay")
def denies_that_it_started(tools):
    tools.garble("stopped", lambda body: body | {"started": False})


@fails("cancel-before-hire", "started a hire that came after its cancel")
def forgets_a_cancel_that_comes_first(tools):
    tools.wrap(
        Deal, "on_cancel", lambda original, deal, *rest: deal.started and original(deal, *rest)
    )


@fails("cancel-before-hire", "work that it was never hired for")
def claims_work_that_it_never_began(tools):
    tools.garble("stopped", lambda body: body | {"started": True})


@fails("unknown-task", "a hire that it never bid on got no `decline`")
def is_silent_on_an_unknown_hire(tools):
    def on_hire(original, bidder, hire):
        if hire.task in bidder._deals or bidder._closed.get(hire.task) is not None:
            original(bidder, hire)

    tools.wrap(Bidder, "_on_hire", on_hire)


@fails("late-hire", "started a hire that came after the deadline")
def trusts_the_deadline_in_a_hire(tools):
    tools.mishear(lambda data: data.replace(b'"deadline":1.0', b'"deadline":60.0'))


@fails("old-epoch", "lower epoch")
def obeys_any_auctioneer(tools):
    tools.wrap(Bidder, "_is_current", lambda *_: True)


@fails("capacity", "without `busy: true`")
def hides_that_it_is_full(tools):
    tools.garble("pass", lambda body: body | {"busy": False})


@fails("capacity", "still full after a `release`")
def keeps_the_place_of_a_lost_bid(tools):
    def on_release(original, deal):
        if deal.started or (len(deal._bidder.slots) < 15 and not leaked):
            original(deal)
        else:
            leaked.append(deal)

    leaked = []
    tools.wrap(Deal, "on_release", on_release)


@fails("lost-link", "no `goodbye` as its will")
def leaves_no_will(tools):
    tools.wrap(Bidder, "connect", lambda original, bidder, filters, _: original(bidder, filters))


@fails("lost-link", "did not say `hello` again")
def is_silent_after_reconnecting(tools):
    def on_connect(original, bidder):
        if not bidder.welcomed.is_set():
            original(bidder)

    tools.wrap(Bidder, "on_connect", on_connect)


@fails("lost-link", "would miss a cancel")
def works_on_without_asking(tools):
    tools.wrap(Deal, "ask_if_still_wanted", lambda *_: None)


@fails("malformed-message", "stopped answering calls after a malformed message")
def dies_of_bad_json(tools):
    def on_message(original, bidder, topic, data):
        bidder.abort() if data == b"not json" else original(bidder, topic, data)

    tools.wrap(Bidder, "on_message", on_message)


@fails("malformed-message", "started a hire with another `v`")
def reads_any_version(tools):
    tools.mishear(lambda data: data.replace(b'"v": 2', b'"v": 1'))


@fails("malformed-message", "ignored a call that had an unknown field")
def refuses_unknown_fields(tools):
    tools.ignore("novelty")


@fails("well-formed", "at most 2000 characters")
def explains_at_length(tools):
    tools.garble("decline", lambda body: body | {"reason": "no " * 1000})


@pytest.mark.parametrize(("plant", "check", "saying"), BROKEN)
async def test_a_broken_provider_is_told_what_it_got_wrong(monkeypatch, plant, check, saying):
    plant(Tools(monkeypatch))
    reports = await exam()
    assert reports[check].status == "failed"
    assert saying in reports[check].detail


def test_every_check_has_a_broken_provider():
    assert {broken.values[1] for broken in BROKEN} == set(map(name_of, CHECKS))


@pytest.mark.parametrize(("seconds", "concurrency"), [(0, 16), (2, 1), (25, 4)])
async def test_the_python_provider_passes(seconds, concurrency):
    reports = await exam(seconds=seconds, concurrency=concurrency)
    assert {report.status for report in reports.values()} == {"passed"}, reports


async def test_one_fault_fails_one_check_and_shows_its_messages(monkeypatch):
    obeys_any_auctioneer(Tools(monkeypatch))
    [failed] = [report for report in (await exam()).values() if report.status != "passed"]
    assert any("started" in line for line in failed.messages)


async def test_what_cannot_be_tried_is_skipped():
    reports = await exam(concurrency=100, cost=lambda call: 0.1 if call.deadline > 5 else None)
    skipped = [name for name, report in reports.items() if report.status == "skipped"]
    assert skipped == ["late-hire", "capacity"]


async def test_the_rest_is_skipped_for_a_provider_that_never_bids():
    reports = await exam(cost=lambda _: None)
    assert "--max-price" in reports["bid"].detail
    assert (reports["hire"].status, reports["hire"].detail) == ("skipped", "it needs bid to pass")


async def test_a_skill_that_is_not_offered():
    with pytest.raises(HedgebidError, match="hello offers shout"):
        await exam(skill="ocr")
