"""Each check notices a fault planted in the Python provider. Time is virtual."""

import asyncio
import json

import pytest

from hedgebid import Job, Provider
from hedgebid.testing.clock import virtual_time
from hedgebid.tools.conformance.exam import CHECKS, examine, meet, name_of
from hedgebid.tools.conformance.examiner import Examiner, ExamOptions
from hedgebid_agents.provider.bid import OpenBid
from hedgebid_agents.provider.chunks import ChunkSender
from hedgebid_agents.provider.session import ProviderSession
from hedgebid_agents.provider.task import ProviderTask
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.protocol import messages as m
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.transport.connect import redirect
from hedgebid_broker.transport.memory import MemoryBroker

BROKEN = []


async def exam(*, seconds=2, skill=None, cost=0.1, standing=False, concurrency=3, plain=False):
    provider = Provider("p", drain_timeout=0, concurrency=concurrency)

    async def shout(text: str) -> str:
        await asyncio.sleep(seconds)
        return text.upper()

    async def spell(text: str, job: Job):
        await asyncio.sleep(seconds)
        for letter in text * 120:
            yield letter

    provider.skill("shout", cost=cost, duration=1, standing=standing)(shout if plain else spell)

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


def has_started(task):
    return task.started_attempt is not None


class Tools:
    def __init__(self, monkeypatch):
        self._monkeypatch = monkeypatch

    def wrap(self, owner, name, faulty):
        """Replace a method by a function that takes the original first."""
        original = getattr(owner, name)
        self._monkeypatch.setattr(owner, name, lambda *arguments: faulty(original, *arguments))

    def garble(self, kind, change):
        """Send `change(message)` in place of each message of this kind, or nothing for None."""

        def publish(original, session, topic, message):
            body = json.loads(message if isinstance(message, bytes) else m.encode(message))
            if body := change(body) if body["kind"] == kind else body:
                original(session, topic, json.dumps(body).encode())

        self.wrap(ProviderSession, "publish", publish)

    def mishear(self, change):
        def on_message(original, session, topic, data):
            if (data := change(data)) is not None:
                original(session, topic, data)

        self.wrap(ProviderSession, "on_message", on_message)

    def ignore(self, word):
        self.mishear(lambda data: None if f'"{word}"'.encode() in data else data)

    def never_repeat(self, kind):
        sent = []
        self.garble(kind, lambda body: None if body in sent else sent.append(body) or body)


@fails("hello", "did not repeat an unanswered `hello`")
def says_hello_once(tools):
    tools.wrap(ProviderSession, "greet", lambda _, session: session._say_hello())


@fails("bid", "cost: Input should be a valid number")
def quotes_its_cost(tools):
    tools.garble("bid", lambda bid: bid | {"cost": "0.1"})


@fails("bid", "`duration` of its bid cannot be read")
def invents_a_distribution(tools):
    tools.garble("bid", lambda bid: bid | {"duration": {"kind": "quick"}})


@fails("bid", "`bid` on the wrong topic")
def bids_under_another_skill(tools):
    tools.wrap(
        ProviderSession,
        "send",
        lambda original, session, _, message: original(session, "x", message),
    )


@fails("roll-call", "got no `hello`")
def ignores_roll_calls(tools):
    tools.ignore("roll_call")


@fails("repeated-call", "answered a repeated call differently")
def prices_each_copy_of_a_call(tools):
    tools.wrap(ProviderTask, "on_call", lambda _, task: task._send(m.Bid(task=task.task, cost=7)))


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
    tools.wrap(
        ProviderTask, "on_hire", lambda _, task, hire: task._refuse(hire, "payload", "\x1b[2J")
    )


@fails("repeated-hire", "the work ran twice")
def works_again_for_a_repeated_hire(tools):
    def on_hire(original, session, hire):
        if session._closed.get(hire.task) is not None:
            result = m.Result(task=hire.task, result=hire.payload)
            session.loop.call_later(2, session.send, hire.skill, result)
        original(session, hire)

    tools.wrap(ProviderSession, "_on_hire", on_hire)


@fails("repeated-hire", "repeated while it works got no `started`")
def ignores_a_repeated_hire(tools):
    tools.wrap(
        ProviderTask,
        "on_hire",
        lambda original, task, hire: has_started(task) or original(task, hire),
    )


@fails("lost-messages", "did not repeat an unanswered result")
def sends_its_result_once(tools):
    tools.never_repeat("result")


@fails("lost-messages", "did not repeat an unanswered `bid`")
def repeats_nothing(tools):
    tools.wrap(ProviderTask, "repeat", lambda *_: None)


@fails("acknowledgement", "still repeats `started`")
def ignores_payments(tools):
    tools.wrap(ProviderTask, "on_payment", lambda *_: None)


@fails("cancel", "a cancel got no `stopped`")
def ignores_cancels(tools):
    tools.ignore("cancel")


@fails("cancel", "the work was not stopped")
def says_stopped_and_works_on(tools):
    def on_cancel(original, task, *arguments):
        if task.state == "working":
            task._send(m.Stopped(task=task.task, started=True))
        else:
            original(task, *arguments)

    tools.wrap(ProviderTask, "on_cancel", on_cancel)


@fails("cancel", "voids its pay")
def denies_that_it_started(tools):
    tools.garble("stopped", lambda body: body | {"started": False})


@fails("cancel-before-hire", "started a hire that came after its cancel")
def forgets_a_cancel_that_comes_first(tools):
    def on_cancel(original, task, *arguments):
        original(task, *arguments) if has_started(task) else task._send_stopped()

    tools.wrap(ProviderTask, "on_cancel", on_cancel)


@fails("cancel-before-hire", "work that it was never hired for")
def claims_work_that_it_never_began(tools):
    tools.garble("stopped", lambda body: body | {"started": True})


@fails("unknown-task", "a hire that it never bid on got no `decline`")
def is_silent_on_an_unknown_hire(tools):
    def on_hire(original, session, hire):
        if hire.task in session._tasks or hire.task in session._closed:
            original(session, hire)

    tools.wrap(ProviderSession, "_on_hire", on_hire)


@fails("late-hire", "started a hire that came after the deadline")
def trusts_the_deadline_in_a_hire(tools):
    tools.mishear(lambda data: data.replace(b'"deadline":1.0', b'"deadline":60.0'))


@fails("old-epoch", "lower epoch")
def obeys_any_auctioneer(tools):
    tools.wrap(ProviderSession, "_is_current", lambda *_: True)


@fails("capacity", "without `busy: true`")
def hides_that_it_is_full(tools):
    tools.garble("pass", lambda body: body | {"busy": False})


@fails("capacity", "still full after a `release`")
def keeps_the_place_of_a_lost_bid(tools):
    def on_release(original, task):
        if has_started(task) or (task._context.places.free and not leaked):
            original(task)
        else:
            leaked.append(task)

    leaked = []
    tools.wrap(ProviderTask, "on_release", on_release)


@fails("lost-link", "no `goodbye` as its will")
def leaves_no_will(tools):
    tools.wrap(
        ProviderSession, "connect", lambda original, session, filters, _: original(session, filters)
    )


@fails("lost-link", "did not say `hello` again")
def is_silent_after_reconnecting(tools):
    def on_connect(original, session):
        if not session.welcomed.is_set():
            original(session)

    tools.wrap(ProviderSession, "on_connect", on_connect)


@fails("lost-link", "would miss a cancel")
def works_on_without_asking(tools):
    tools.wrap(ProviderTask, "ask_if_still_wanted", lambda *_: None)


@fails("malformed-message", "stopped answering calls after a malformed message")
def dies_of_bad_json(tools):
    def on_message(original, session, topic, data):
        session.abort() if data == b"not json" else original(session, topic, data)

    tools.wrap(ProviderSession, "on_message", on_message)


@fails("malformed-message", "started a hire with another `v`")
def reads_any_version(tools):
    tools.mishear(lambda data: data.replace(b'"v": 2', b'"v": 1'))


@fails("malformed-message", "ignored a call that had an unknown field")
def refuses_unknown_fields(tools):
    tools.ignore("novelty")


@fails("listing", "did not repeat its `listing`")
def lists_once(tools):
    tools.never_repeat("listing")


@fails("listing", "still repeats its `listing`")
def ignores_listed(tools):
    tools.ignore("listed")


@fails("standing-bid", "got no `decline` as `stale`")
def works_below_its_bid(tools):
    tools.wrap(OpenBid, "objection_to", lambda *_: None)


@fails("places", "sent no `room`")
def never_says_that_it_has_room(tools):
    tools.garble("room", lambda _: None)


@fails("places", "more hires at once than its 2 `places`")
def runs_more_than_it_says(tools):
    tools.garble("bid", lambda body: body | {"places": 2} if "places" in body else body)


@fails("places", "started an attempt that it had declined")
def forgets_what_it_declined(tools):
    def decline(original, task, *arguments):
        original(task, *arguments)
        task._bid.declined = None

    tools.wrap(ProviderTask, "_decline", decline)


@fails("charge", "metered work has ended")
def is_metered_for_ever(tools):
    tools.garble("stopped", lambda body: body | {"metered": True})


@fails("stream", "a repeat of chunk 0")
def sends_each_chunk_once(tools):
    tools.wrap(ChunkSender, "_tick", lambda *_: None)


@fails("stream", "past the limit")
def ignores_the_window(tools):
    tools._monkeypatch.setattr("hedgebid_agents.provider.chunks.STREAM_WINDOW", 1000)


@fails("stream", "does not give that number")
def miscounts_its_chunks(tools):
    tools.garble("result", lambda body: body | {"chunks": 1} if "chunks" in body else body)


@fails("well-formed", "at most 2000 characters")
def explains_at_length(tools):
    tools.garble("decline", lambda body: body | {"reason": "no " * 1000})


@pytest.mark.parametrize(("plant", "check", "saying"), BROKEN)
async def test_a_broken_provider_is_told_what_it_got_wrong(monkeypatch, plant, check, saying):
    plant(Tools(monkeypatch))
    reports = await exam(standing=check == "standing-bid")
    assert reports[check].status == "failed"
    assert saying in reports[check].detail


def test_every_check_has_a_broken_provider():
    assert {broken.values[1] for broken in BROKEN} == set(map(name_of, CHECKS))


@pytest.mark.parametrize(
    ("options", "unused"),
    [
        ({"seconds": 0, "concurrency": 16, "plain": True}, "standing-bid charge stream"),
        ({"seconds": 0, "standing": True}, "charge"),
        ({"seconds": 2, "concurrency": 1}, "standing-bid"),
        ({"seconds": 25, "concurrency": 4, "standing": True}, ""),
    ],
)
async def test_the_python_provider_passes(options, unused):
    reports = await exam(**options)
    assert [report for report in reports.values() if report.status != "passed"] == []
    assert set(map(name_of, CHECKS)) - reports.keys() == set(unused.split())


async def test_a_feature_that_the_hello_does_not_name_is_not_examined(monkeypatch):
    Tools(monkeypatch).garble("hello", lambda body: body | {"features": ["charges"]})
    assert list(await exam())[-3:] == ["malformed-message", "charge", "well-formed"]


async def test_one_fault_fails_one_check_and_shows_its_messages(monkeypatch):
    obeys_any_auctioneer(Tools(monkeypatch))
    [failed] = [report for report in (await exam()).values() if report.status == "failed"]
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
