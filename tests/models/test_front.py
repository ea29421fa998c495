"""The official Python client, through a real market, to endpoints that misbehave."""

import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import openai
import pytest
from pydantic import BaseModel

from hedgebid import Provider
from tests.models.upstream import ANSWER, USAGE, WORDS
from tests.support.processes import PATIENCE, eventually

HELLO = [{"role": "user", "content": "Name three rivers."}]
TOOLS = [{"type": "function", "function": {"name": "sum", "parameters": {}}}]
USED = (USAGE["prompt_tokens"] + 4 * USAGE["completion_tokens"]) / 1e6


def chat(market, model, terms=None, **options):
    """The response's headers and its body, or its chunks."""
    extra = options.pop("extra_body", {}) | ({"hedgebid": terms} if terms else {})
    raw = market.client.chat.completions.with_raw_response.create(
        model=model, messages=options.pop("messages", HELLO), extra_body=extra, **options
    )
    return raw.headers, raw.parse()


def text_of(chunks):
    return "".join(each.choices[0].delta.content or "" for each in chunks if each.choices)


def answer(market, model, stream, terms=None):
    headers, body = chat(market, model, terms, stream=stream)
    return headers, text_of(body) if stream else body.choices[0].message.content


@pytest.fixture(scope="module")
def plain(market):
    market.sell("plain", "meta-llama/Llama-3.1-8B:free", model="upstream-name")
    return "meta-llama/Llama-3.1-8B:free"


def test_a_whole_answer_is_charged_by_its_usage(market, plain):
    headers, completion = chat(market, plain, {"deadline": 60}, extra_body={"top_k": [1]})
    assert (completion.choices[0].message.content, completion.usage.to_dict()) == (ANSWER, USAGE)
    assert (completion.choices[0].finish_reason, completion.vendor_note) == ("stop", "kept")
    assert (headers["x-hedgebid-winner"], float(headers["x-hedgebid-cost"])) == ("plain", USED)
    assert market.settled(headers["x-hedgebid-task"])["spent"] == USED
    assert market.upstream.seen("plain")[-1].body == {
        "model": "upstream-name",
        "messages": HELLO,
        "top_k": [1],
        "max_tokens": 4096,
        "stream": True,
        "stream_options": {"include_usage": True},
    }
    chat(market, plain, max_completion_tokens=30)
    again = market.upstream.seen("plain")[-1]
    assert "max_tokens" not in again.body and "cookie" not in again.headers


def test_a_stream_has_usage_only_if_asked_and_states_its_highest_cost(market, plain):
    _, chunks = chat(market, plain, stream=True)
    assert [each.choices[0].delta.content for each in chunks] == ["", *WORDS, None]
    options = {"stream": True, "stream_options": {"include_usage": True}, "max_tokens": 100, "n": 2}
    headers, chunks = chat(market, plain, **options)
    assert list(chunks)[-1].usage.to_dict() == USAGE
    prompt = len(json.dumps({"model": plain, "messages": HELLO} | options, separators=",:"))
    counted = round(float(headers["x-hedgebid-cost"]) * 1e6) - 64 - 4 * 2 * 100
    assert prompt <= counted <= 1.25 * prompt
    assert market.settled(headers["x-hedgebid-task"])["spent"] == USED


def test_tool_calls_structured_output_and_several_answers(market, plain):
    class River(BaseModel):
        river: str

    with market.client.chat.completions.stream(model=plain, messages=HELLO, tools=TOOLS) as stream:
        streamed = stream.get_final_completion()
    for completion in streamed, chat(market, plain, tools=TOOLS)[1]:
        (choice,) = completion.choices
        calls = [(c.id, c.function.name, c.function.arguments) for c in choice.message.tool_calls]
        assert calls == [("a", "sum", '{"x": 1}'), ("b", "now", "{}")]
        assert (choice.finish_reason, choice.message.role) == ("tool_calls", "assistant")
    parse = market.client.chat.completions.parse
    parsed = parse(model=plain, messages=HELLO, response_format=River).choices[0].message.parsed
    assert parsed == River(river="Nile")
    both = chat(market, plain, n=2)[1].choices
    assert [each.message.content for each in both] == [ANSWER, "answer 1"]


def test_models_are_listed_by_their_own_names(market, plain):
    assert plain in [model.id for model in market.client.models.list()]
    assert market.client.models.retrieve(plain).id == plain
    with pytest.raises(openai.NotFoundError):
        market.client.models.retrieve("meta-llama/Llama-3.1-8B.free")


@pytest.mark.parametrize("behaviour", ["whole", "bytewise", "strict", "no_usage"])
def test_odd_endpoints_give_the_same_answer(market, skill, behaviour):
    market.sell(skill, skill, behaviour)
    with market.client.chat.completions.stream(model=skill, messages=HELLO) as stream:
        message = stream.get_final_completion().choices[0].message
    assert (message.role, message.content) == ("assistant", ANSWER)
    headers, completion = chat(market, skill)
    usage = completion.usage.to_dict()
    assert completion.choices[0].message.content == ANSWER
    assert usage.get("estimated", False) == (behaviour == "no_usage")
    cost = (usage["prompt_tokens"] + 4 * usage["completion_tokens"]) / 1e6
    assert market.settled(headers["x-hedgebid-task"])["spent"] == cost


@pytest.mark.parametrize("behaviour", ["silent", "headers_only", "role_only", "comments"])
def test_a_stall_is_hedged_and_the_loser_is_stopped(market, skill, behaviour):
    market.sell(f"{skill}-0", skill, behaviour, median_seconds=0.05)
    market.sell(f"{skill}-1", skill, price=2, median_seconds=0.05)
    headers, text = answer(market, skill, stream=behaviour != "headers_only")
    assert (headers["x-hedgebid-winner"], text) == (f"{skill}-1", ANSWER)
    (stalled,) = market.upstream.seen(f"{skill}-0")
    assert stalled.closed.wait(PATIENCE)
    loser, winner = market.settled(headers["x-hedgebid-task"])["hires"]
    assert 0 < loser["payment"] < 40e-6  # the prompt's estimate, and not the bid of 0.016
    assert winner["payment"] == 2 * USED


@pytest.mark.parametrize("price", [0.001, 600])
def test_the_defaults_plan_a_backup_soon_but_not_at_once_at_any_price(market, skill, price):
    for name in "ab":
        market.sell(f"{skill}{name}", skill, "slow_first", price=price, median_seconds=0.2)
    headers, _ = answer(market, skill, stream=True)
    first, backup = market.settled(headers["x-hedgebid-task"])["hires"]
    assert 0.1 < backup["at"] - first["at"] < 10


@pytest.mark.parametrize("behaviour", ["down", "empty", "html", "wrong_key", "limited"])
def test_a_failure_brings_the_backup(market, skill, behaviour):
    market.sell(f"{skill}-0", skill, behaviour)
    market.sell(f"{skill}-1", skill, price=3)
    headers, text = answer(market, skill, stream=behaviour != "down")
    failed, _ = market.settled(headers["x-hedgebid-task"])["hires"]
    assert (text, failed["state"]) == (ANSWER, "failed")
    assert (failed["payment"] == 0) == (behaviour not in ("empty", "html"))
    if behaviour == "limited":
        headers, _ = answer(market, skill, stream=False, terms={"delay_cost": 0, "value": 1})
        assert len(market.settled(headers["x-hedgebid-task"])["hires"]) == 1
        assert len(market.upstream.seen(f"{skill}-0")) == 1


@pytest.mark.parametrize("behaviour", ["resets", "ends_early", "errs", "pauses"])
def test_a_broken_stream_is_an_error_and_is_never_spliced(market, skill, behaviour):
    market.sell(f"{skill}-0", skill, behaviour)
    market.sell(f"{skill}-1", skill, price=3, median_seconds=20)
    terms = {"max_silence": 0.5} if behaviour == "pauses" else None
    read = []
    with pytest.raises(openai.APIError) as error:
        read.extend(each for each in chat(market, skill, terms, stream=True)[1])
    assert (text_of(read), error.value.code) == ("".join(WORDS[:3]), "stream_broken")
    assert market.upstream.seen(f"{skill}-1") == []
    if behaviour != "pauses":
        assert answer(market, skill, stream=False)[1] == ANSWER


@pytest.mark.parametrize("stream", [False, True])
def test_a_wrong_request_is_a_400_unpaid_and_tried_once(market, skill, stream, monkeypatch):
    monkeypatch.setenv("KEY", "s3cret")
    for name in "ab":
        market.sell(f"{skill}{name}", skill, "picky", key_variable="KEY", median_seconds=20)
    with pytest.raises(openai.BadRequestError) as error:
        chat(market, skill, stream=stream, temperature=9)
    assert error.value.body == {
        "message": "temperature is over 2, says Bearer [key]",
        "type": "invalid_request_error",
        "param": "temperature",
        "code": "decimal_above_max_value",
    }
    assert len(market.upstream.seen(f"{skill}a") + market.upstream.seen(f"{skill}b")) == 1
    assert market.settled(error.value.request_id)["spent"] == 0


@pytest.mark.parametrize(
    ("behaviour", "terms", "status", "requests"),
    [
        ("down", None, 502, 1),
        ("limited", None, 429, 1),
        ("silent", {"deadline": 1}, 504, 1),
        ("good", {"budget": 1e-6}, 402, 0),
        ("good", {"requires": {"region": "moon"}}, 400, 0),
    ],
)
def test_the_client_does_not_buy_a_failed_task_again(
    market, skill, behaviour, terms, status, requests
):
    market.sell(skill, skill, behaviour, median_seconds=0.1)
    with pytest.raises(openai.APIStatusError) as error:
        chat(market, skill, terms)
    assert (error.value.status_code, len(market.upstream.seen(skill))) == (status, requests)
    assert len(market.data("tasks", skill=skill)["tasks"]) == 1
    assert "private words" not in error.value.message


def test_the_deadline_comes_before_the_clients_time_out(market, skill):
    market.sell(skill, skill, "silent", median_seconds=0.1)
    body = {"model": skill, "messages": HELLO}
    headers = {"authorization": f"Bearer {market.key}", "x-stainless-read-timeout": "1.0"}
    assert market.http.post("/v1/chat/completions", json=body, headers=headers).status_code == 504


@pytest.mark.parametrize(
    ("changes", "status", "param", "cause"),
    [
        ({"model": "nobody/has:this"}, 404, None, "the model 'nobody/has:this'"),
        ({"hedgebid": {"only": ["nobody"]}}, 400, None, "of 'meta-llama/llama-3.1-8b:free' is"),
        ({"hedgebid": {"max_price": 0.001}, "stream": True}, 400, None, "lower max_tokens"),
        ({"model": "a\nb"}, 400, "model", "printable"),
        ({"model": None}, 400, "model", "name of a model"),
        ({"messages": []}, 400, "messages", "empty"),
        ({"messages": "hi"}, 400, "messages", "list"),
        ({"max_tokens": -1}, 400, "max_tokens", "whole number"),
        ({"n": 10**30}, 400, "n", "whole number"),
        ({"stream": "yes"}, 400, "stream", "true or false"),
        ({"hedgebid": {"dedline": 1}}, 400, None, "dedline"),
        ({"hedgebid": {"value_curve": [[1, 0.5], [2, 0.9]]}}, 400, None, "point 2"),
        ({"hedgebid": 3}, 400, None, "hedgebid"),
        ({"user": "x" * 1_100_000}, 413, None, "limit"),
        ({"user": "x" * 1_100_000, "stream": True}, 413, None, "limit"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_bad_input_has_openais_shape(market, plain, changes, status, param, cause):
    body = {"model": plain, "messages": HELLO} | changes
    with pytest.raises(openai.APIStatusError) as error:
        market.client.post("/chat/completions", body=body, cast_to=httpx.Response)
    assert (error.value.status_code, error.value.param) == (status, param)
    assert cause in error.value.body["message"].lower()


def test_keys_and_routes_that_are_wrong(market, plain):
    for key in "sk-abc", "app:wrong":
        with market.client_with(key) as client, pytest.raises(openai.AuthenticationError) as error:
            client.models.list()
        assert error.value.code == "invalid_api_key"
    with market.client_with(market.account("narrow", skills=["other"])) as client:
        assert list(client.models.list()) == []
        with pytest.raises(openai.PermissionDeniedError):
            client.chat.completions.create(model=plain, messages=HELLO, stream=True)
    with pytest.raises(openai.NotFoundError, match="/v1/chat/completions"):
        market.client.responses.create(model=plain, input="hi")


def test_a_skills_defaults_come_between_the_body_and_ours(market):
    market.sell("house-0", "house/model-1.5")
    market.sell("house-1", "house/model-1.5", price=5)
    assert chat(market, "house/model-1.5")[0]["x-hedgebid-winner"] == "house-1"
    assert chat(market, "house/model-1.5", {"exclude": []})[0]["x-hedgebid-winner"] == "house-0"


def test_a_client_that_leaves_cancels_the_work(market, skill):
    market.sell(skill, skill, "pauses")
    headers, chunks = chat(market, skill, stream=True)
    next(chunks)
    chunks.close()
    assert market.upstream.seen(skill)[0].closed.wait(PATIENCE)
    assert market.settled(headers["x-hedgebid-task"])["status"] == "cancelled"

    body = json.dumps({"model": skill, "messages": HELLO})
    with market.connect() as connection:
        head = (
            f"POST /v1/chat/completions HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}"
        )
        connection.sendall(f"{head}\r\nAuthorization: Bearer {market.key}\r\n\r\n{body}".encode())
        eventually(lambda: len(market.upstream.seen(skill)) == 2)
    assert market.upstream.seen(skill)[1].closed.wait(PATIENCE)


def test_a_request_larger_than_its_call_is_turned_down(market, skill):
    market.sell(skill, skill)
    request = {"messages": HELLO, "max_tokens": 5000}
    outcome = market.outsource(skill, request, mechanism="posted")
    assert (outcome.reason, market.upstream.seen(skill)) == ("bad_request", [])
    assert "openai: n=1 limit=5000" in outcome.detail
    stated = market.outsource(skill, request, description="openai: n=1 limit=5000")
    assert stated.result["usage"] == USAGE
    assert market.outsource(skill, "A plain prompt").result == ANSWER


def test_a_provider_passes_on_what_its_context_cannot_hold(market, skill):
    market.sell(f"{skill}-0", skill, context_tokens=500)
    market.sell(f"{skill}-1", skill, price=9)
    winners = [chat(market, skill, max_tokens=n)[0]["x-hedgebid-winner"] for n in (100, 1000)]
    assert winners == [f"{skill}-0", f"{skill}-1"]


def test_embeddings_in_either_encoding_and_past_the_limit_on_a_result(market, skill):
    market.sell(skill, skill, output_price=0)
    raw = market.client.embeddings.with_raw_response.create(model=skill, input="four")
    assert (raw.parse().data[0].embedding, raw.parse().model) == ([4, 0.5, 0.5], "m")
    assert float(raw.headers["x-hedgebid-cost"]) == 2e-6
    floats = market.client.embeddings.create(model=skill, input=["a"], encoding_format="float")
    assert floats.data[0].embedding == [1, 0.5, 0.5]
    inputs = ["x" * size for size in range(1, 301)]
    many = market.client.embeddings.create(model=skill, input=inputs, dimensions=1024)
    assert [(each.index + 1, each.embedding[0]) for each in many.data] == [
        (len(text), len(text)) for text in inputs
    ]
    assert many.usage.prompt_tokens == 600


def test_embeddings_of_two_models_are_not_mixed(market, skill):
    market.sell(f"{skill}-0", skill, model="small")
    market.sell(f"{skill}-1", skill, model="large", price=9)
    with pytest.raises(openai.BadRequestError, match="different models"):
        market.client.embeddings.create(model=skill, input="text")
    chosen = {"hedgebid": {"requires": {"model": "large"}}}
    assert (
        market.client.embeddings.create(model=skill, input="t", extra_body=chosen).model == "large"
    )


def test_a_handler_that_yields_text_is_a_model_too(market, skill):
    async def shout(request: dict):
        for word in request["messages"][0]["content"].upper().split():
            yield f"{word}\n\ndata: "

    password = market.accounts.enrol(skill, "provider").password
    provider = Provider(skill, url=market.broker, password=password)
    provider.skill(skill, cost=0.01, posted=True)(shout)
    market.run(provider)
    for stream in True, False:
        assert answer(market, skill, stream)[1] == "NAME\n\ndata: THREE\n\ndata: RIVERS.\n\ndata: "


def test_many_streams_at_once_keep_to_their_own_answers(market, skill):
    market.sell(skill, skill, "echo")

    def ask(number):
        messages = [{"role": "user", "content": f"{number} " * 300}]
        return text_of(chat(market, skill, messages=messages, stream=True)[1])

    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(ask, range(12))) == [f"{number} " * 300 for number in range(12)]
