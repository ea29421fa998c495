"""The parts that need no market."""

import json
import random
import re
import time
from email.utils import formatdate

import pytest

from hedgebid_agents.handlers.openai.completions import Assembler, as_chunks, content_size
from hedgebid_agents.handlers.openai.demand import Demand
from hedgebid_agents.handlers.openai.endpoints import Endpoint, read_endpoints
from hedgebid_agents.handlers.openai.events import EventReader
from hedgebid_agents.handlers.openai.meter import Meter
from hedgebid_agents.handlers.openai.upstream import retry_after
from hedgebid_broker.protocol.messages import Call
from hedgebid_broker.protocol.model_names import skill_for_model
from hedgebid_broker.protocol.topics import ID_PATTERN
from hedgebid_marketplace.service.dispatch.haste import hasty_terms
from hedgebid_marketplace.task.pace import Pace
from tests.support.outside import ROOT

HELLO = [{"role": "user", "content": "hi"}]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_events_are_the_same_wherever_packets_end(newline):
    text = (
        '\ufeffdata: 長\u2028江\n\n: note\n\nevent: x\ndata:a\ndata:  b\n\nerror: "no"\n\ndata: end'
    )
    wire = text.replace("\n", newline).encode()
    expected = ["長\u2028江".encode(), b"a\n b", b'{"error": "no"}', b"end"]
    chance = random.Random(1)
    for _ in range(200):
        cuts = sorted(chance.sample(range(1, len(wire)), chance.randrange(len(wire) - 1)))
        reader = EventReader(100)
        packets = [wire[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
        assert [event for each in packets for event in reader.feed(each)] + reader.end() == expected


@pytest.mark.parametrize("packet", [b"x" * 30, b"data: 0123456789\n"])
def test_an_endless_event_is_refused(packet):
    reader = EventReader(100)
    with pytest.raises(ValueError, match="over 100 bytes"):
        for _ in range(10):
            reader.feed(packet)


def test_a_completion_survives_being_streamed():
    call = {"id": "a", "type": "function", "function": {"name": "f", "arguments": "{}"}}
    message = {"role": "assistant", "content": None, "tool_calls": [call, call | {"id": "b"}]}
    text = {"role": "assistant", "content": "hi", "annotations": [{"url": "u"}]}
    choices = [
        {"index": 0, "message": message, "finish_reason": "tool_calls", "logprobs": None},
        {"index": 1, "message": text, "finish_reason": "length", "logprobs": {"content": [{}]}},
    ]
    completion = {"id": "c", "object": "chat.completion", "choices": choices, "usage": {"n": 1}}
    whole = Assembler()
    for chunk in as_chunks(json.loads(json.dumps(completion | {"odd": 0}))):
        whole.add(chunk)
    assert whole.completion() == completion | {"odd": 0}


def test_tool_calls_that_share_an_index_are_told_apart_by_id():
    whole = Assembler()
    for name in "a", "b":
        for piece in {"id": name, "function": {"arguments": "{"}}, {"function": {"arguments": "}"}}:
            whole.add({"choices": [{"delta": {"tool_calls": [piece | {"index": 0}]}}]})
    assert whole.completion()["choices"][0]["message"]["tool_calls"] == [
        {"id": name, "function": {"arguments": "{}"}} for name in "ab"
    ]


def test_only_real_output_is_content():
    assert content_size({"role": "assistant", "content": "", "tool_calls": [], "name": "x"}) == 0
    assert content_size({"reasoning_content": "hmm"}) == 3
    assert content_size({"tool_calls": [{"id": "a", "function": {"name": "f"}}]}) == 1


def test_model_names_become_distinct_skills():
    names = ["gpt-4o", "gpt-4.1", "gpt-4:1", "gpt-4-1", "a/b", "A/b", "+/#", "模型", "x" * 200]
    skills = [skill_for_model(name) for name in names]
    assert all(re.fullmatch(ID_PATTERN, skill) for skill in skills)
    assert len(set(skills)) == len(names)
    # Histories and access rules are stored under these.
    assert skills[:2] == ["gpt-4o", "gpt-4-1-5c51a66b0a"]
    for name in "", "a\nb", "x" * 257:
        with pytest.raises(ValueError, match="printable"):
            skill_for_model(name)


def test_a_call_states_all_that_the_bid_needs():
    endpoint = Endpoint(url="http://localhost", model="m", input_price=2, output_price=10)
    picture = [{"role": "user", "content": [{"type": "text"}, {"type": "image_url"}]}]
    rules = {"task": "a:b", "skill": "s", "epoch": 1, "window": 1, "deadline": 1, "value": 1}
    rules |= {"max_price": 1, "mechanism": "posted", "payload_size": 36}
    for request, millionths in [
        ({"messages": HELLO, "max_tokens": None}, 2 * 100 + 10 * 4096),
        ({"messages": HELLO, "max_completion_tokens": 50, "n": 3}, 2 * 100 + 10 * 150),
        ({"messages": HELLO, "max_tokens": 5, "n_predict": 70}, 2 * 100 + 10 * 70),
        ({"messages": picture, "max_tokens": 1}, 2 * 4196 + 10),
        ({"input": "text"}, 2 * 100),
    ]:
        demand = Demand.of_request(request, 36)
        call = Call(**rules, size=demand.size, description=f"openai: n=9\n{demand.describe()}")
        assert Demand.of_call(call) == demand
        assert endpoint.most_for(demand) == millionths / 1e6


def test_usage_is_believed_only_if_it_makes_sense():
    meter = Meter(payload_size=41, billed=True, pieces=3, characters=30)
    for usage in None, {"prompt_tokens": -5, "completion_tokens": "9"}, {"total_tokens": 0}:
        meter.read(usage)
        assert meter.tokens() == (11, 8)
    meter.read({"prompt_tokens": 5, "completion_tokens": 2, "total_tokens": 50})
    assert meter.tokens() == (5, 45)


def test_retry_after_is_read_in_each_form():
    assert retry_after({"retry-after": "7", "retry-after-ms": "250"}) == 0.25
    assert retry_after({"retry-after": "7"}) == 7
    assert 50 < retry_after({"retry-after": formatdate(time.time() + 100, usegmt=True)}) <= 100
    assert [retry_after({"retry-after": bad}) for bad in ("soon", "-1", "nan")] == [None] * 3


@pytest.mark.parametrize("price", [2e-6, 0.01, 300])
def test_haste_is_the_same_at_any_price(price):
    pace = Pace((0.4, 0.5), (1.0, 0.0), known=True)
    value, _, curve = hasty_terms(1, [(price * times, pace) for times in (1, 3, 9)], 300)
    (late, whole), (seconds, share) = curve
    assert value * (1 - share) / (seconds - late) == pytest.approx(2 * price / 0.5, rel=0.05)
    assert late > 0.5 and whole == 1 and share >= 0.5


def test_the_example_file_is_valid(monkeypatch):
    monkeypatch.setenv("VENDOR_API_KEY", "k")
    endpoints = read_endpoints(ROOT / "examples/endpoints.toml")
    assert [each.skill for each in endpoints.values()] == ["chat", "chat"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('url = "http://user:s3cret@localhost/v1"', "leave it out of the URL"),
        ('url = "localhost:8000?s3cret"', "give a base URL"),
        ('key_variable = "sk-s3cret"', "not the key itself"),
        ('key_variable = "gsk_s3cret"', "set the key's variable"),
        ('key_variable = "TWO_LINES"', "one word of ASCII"),
        ('key = "s3cret"', "key"),
        ("input_price = -1", "input_price"),
    ],
)
def test_a_bad_file_is_refused_without_showing_a_key(tmp_path, monkeypatch, line, cause):
    monkeypatch.setenv("TWO_LINES", "s3cret\nmore")
    fields = {"url": '"http://localhost"', "model": '"m"', "input_price": 1, "output_price": 1}
    lines = [f"{name} = {value}" for name, value in fields.items() if not line.startswith(name)]
    (file := tmp_path / "endpoints.toml").write_text("\n".join(["[one]", *lines, line]))
    with pytest.raises(ValueError, match=f"at 'one': .*{cause}") as error:
        read_endpoints(file)
    assert "s3cret" not in str(error.value)
