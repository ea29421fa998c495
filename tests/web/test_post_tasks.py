"""POST /tasks, with real curl."""

import base64
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import openapi_spec_validator
import pytest

from hedgebid_agents import values
from hedgebid_broker.protocol.payload import Payload
from tests.support.outside import ROOT
from tests.support.processes import PATIENCE, eventually
from tests.web.market import TERMS, Held, answer_of, failing, hang_up, start_curl, task

JSON = "application/json"


@pytest.fixture(scope="module")
def login(live):
    live.provide("mirror", "echo")
    return live.account("site")


@pytest.fixture(scope="module")
def post(live, login):
    """Posts, and checks the answer against the OpenAPI description."""
    described = live.http.get("/openapi.json").json()

    def checked(body, *headers, login=login):
        answer = live.post(body, login, *headers)
        promised = described["paths"]["/tasks"]["post"]["responses"][str(answer.status)]
        jsonschema.validate(answer.body, described | promised["content"][JSON]["schema"])
        return answer

    return checked


def test_the_description_is_valid_openapi(live):
    described = live.http.get("/openapi.json").json()
    openapi_spec_validator.validate(described)
    jsonschema.validate(task("echo"), described["components"]["schemas"]["TaskRequest"])


def test_a_task_is_paid_from_the_callers_own_account(live, post):
    answer = post(task("echo"), login=live.account("payer"))
    assert (answer.status, answer.body["winner"], answer.body["spent"]) == (200, "mirror", 1)
    (entry,) = live.data("ledger", account="payer")["entries"]
    assert (entry["task"], entry["amount"]) == (f"payer:{answer.body['task']}", "-1.000000")


@pytest.mark.parametrize("payload", ["", 'é\n\0"😀', {"a": [1, 2.5, None]}, 10**30, False, None])
def test_any_json_value_comes_back(post, payload):
    assert post(task("echo", payload)).body["result"] == payload


def test_bytes_travel_as_base64(post):
    encoded = base64.b64encode(bytes(range(256))).decode()
    body = post(task("echo", None, payload_base64=encoded)).body
    assert (body["result_base64"], "result" in body) == (encoded, False)


def test_a_task_without_a_result_says_why(live, post):
    live.provide("broken", "break", failing("no paper"))
    status, body, _ = post(task("break"))
    assert (status, body["status"], "result" in body) == (200, "failed", False)
    assert "broken: no paper" in body["detail"]


def test_a_result_that_only_claims_to_be_json_is_the_providers_fault(post, monkeypatch):
    monkeypatch.setattr(values, "payload_of", lambda *_: Payload(type="json", data="{"))
    status, body, _ = post(task("echo"))
    assert (status, body["status"]) == (200, "failed")
    assert "marked as JSON" in body["detail"]


def test_trace_context_reaches_the_provider(live, post):
    async def report(_payload, job):
        return dict(job.trace)

    live.provide("tracer", "trace", report)
    parent = f"00-{'1' * 32}-{'2' * 16}-01"
    traced = post(task("trace"), f"traceparent: {parent}", "tracestate: a=b")
    assert traced.body["result"] == {"traceparent": parent, "tracestate": "a=b"}
    assert post(task("trace"), "traceparent: broken").body["result"] == {}


def test_wrong_credentials_start_no_task_and_make_no_account(live, login, post):
    assert post(task("echo")).status == 200  # so that a session of this name is open
    for wrong in None, "site:", "site:wrong", "stranger:wrong", f"site:{live.token}", "a/#:wrong":
        answer = post(task("echo"), "Idempotency-Key: uninvited", login=wrong)
        assert (answer.status, answer.body["code"]) == (401, "unauthorized"), wrong
        assert answer.headers["www-authenticate"][0].startswith("Basic")
        assert "mqtt" not in answer.body["detail"]
    assert post(task("echo"), f"Authorization: Bearer {live.token}", login=None).status == 401
    assert live.data("tasks", text="uninvited")["tasks"] == []
    assert "stranger" not in live.accounts.read()


def test_a_revoked_password_stops_working(live, post):
    leaver = live.account("leaver")
    assert post(task("echo"), login=leaver).status == 200
    live.accounts.revoke("leaver")
    eventually(lambda: post("{}", login=leaver).status == 401)


@pytest.mark.parametrize(
    ("name", "role", "skills", "missing"),
    [
        ("seller", "provider", None, "the role `consumer`"),
        ("watcher", "observer", None, "the role `consumer`"),
        ("narrow", "consumer", ["other"], "the skill 'echo'"),
    ],
)
def test_an_account_is_told_what_it_lacks(live, post, name, role, skills, missing):
    answer = post(task("echo"), login=live.account(name, role, skills))
    assert answer.status == 403
    assert missing in answer.body["detail"]


def test_a_web_page_may_not_post(live, post):
    assert post(task("echo"), f"Origin: {live.url}").body["code"] == "cross_site"


@pytest.mark.parametrize("key", ["order-17", '"an order/17: ü"'])
def test_a_repeated_key_runs_and_pays_once(live, login, post, key):
    skill, header = f"once-{len(key)}", f"Idempotency-Key: {key}"
    live.provide(skill, skill, (held := Held()).work)
    copies = [start_curl(live.url, task(skill), login, header) for _ in range(3)]
    assert held.started.wait(PATIENCE)
    assert post(task(skill, "other work"), header).status == 422
    held.let_go.set()
    first, *others = [*map(answer_of, copies), post(task(skill), header)]
    assert first.body["result"] == "work"
    assert all(other.body == first.body for other in others)
    assert (held.runs, len(live.data("ledger", account=skill)["entries"])) == (1, 1)
    assert post(task(skill, "other work"), header).body["code"] == "id_reused"
    assert post(task("echo"), header).body["code"] == "id_reused"
    assert post(task(skill, "mine"), header, login=live.account(f"{skill}-b")).status == 200


def test_hanging_up_cancels_a_task_without_a_key(live, login):
    live.provide("dropped", "drop", (held := Held()).work)
    curl = start_curl(live.url, task("drop"), login)
    assert held.started.wait(PATIENCE)
    hang_up(curl)
    assert held.cancelled.wait(PATIENCE)
    eventually(lambda: live.data("tasks", skill="drop", status="cancelled")["tasks"])


def test_a_task_with_a_key_outlives_its_connection(live, login, post):
    live.provide("kept", "keep", (held := Held()).work)
    curl = start_curl(live.url, task("keep"), login, "Idempotency-Key: kept")
    assert held.started.wait(PATIENCE)
    hang_up(curl)
    assert post(task("echo")).status == 200  # time enough for a cancel, were there one
    held.let_go.set()
    assert post(task("keep"), "Idempotency-Key: kept").body["result"] == "work"
    assert held.runs == 1


@pytest.mark.parametrize(
    ("body", "headers", "status", "cause"),
    [
        ("skill=echo", (), 400, "Invalid JSON"),
        ("[" * 5000, (), 400, "Invalid JSON"),
        ('{"skill": "echo", "value": 1, "deadline": 1}', (), 400, "exactly one of payload"),
        (task("echo", payload_base64="AA=="), (), 400, "exactly one of payload"),
        (task("echo", None, payload_base64="é"), (), 400, "must be base64"),
        (task("echo", float("nan")), (), 400, "NaN"),
        (task("echo", "\ud800"), (), 400, "Invalid JSON"),
        (task("echo/#"), (), 400, "skill"),
        (task("echo", deadline=0), (), 400, "deadline"),
        (task("echo", value="10"), (), 400, "value"),
        (task("echo", max_price=None), (), 400, "give a max price"),
        (task("echo", dedline=3), (), 400, "dedline"),
        (task("echo"), ["Idempotency-Key: " + "k" * 256], 400, "1 to 255"),
        (task("echo", "x" * 10_001), (), 413, "10,000"),
        (task("echo", "x" * 2_000_000), (), 413, "over the limit"),
        (task("echo", "x" * 200_000), ["Transfer-Encoding: chunked"], 413, "over the limit"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(post, body, headers, status, cause):
    answer = post(body, *headers)
    assert answer.status == status
    assert cause in answer.body["detail"]


def test_a_payload_at_the_limit_is_taken(post):
    assert post(task("echo", "\x01" * 10_000)).body["result"] == "\x01" * 10_000


def test_the_manuals_example_runs(live, login, tmp_path):
    async def shout(text):
        return text.upper()

    live.provide("shouter", "shout", shout)
    manual = (ROOT / "docs" / "http.md").read_text()
    example = re.search(r"(?s)```sh\n(curl .*?)```", manual)[1]
    (tmp_path / "shop.secret").write_text(live.accounts.enrol("shop", "consumer").password)
    live.outsource("shout")
    script = example.replace("http://127.0.0.1:8080", live.url)
    env = {"PATH": os.environ["PATH"]}
    assert live.url in script
    done = subprocess.run(["sh", "-c", script], cwd=tmp_path, env=env, capture_output=True)
    assert b'"result":"HELLO"' in done.stdout


@pytest.fixture(scope="module")
def ask(live, login):
    """Any other route, checked against the OpenAPI description in the same way."""
    described = live.http.get("/openapi.json").json()

    def checked(method, path, login=login, **options):
        answer = live.http.request(method, path, auth=tuple(login.split(":")), **options)
        route = described["paths"][re.sub(r"(?<=/tasks/).*", "{id}", path)][method.lower()]
        promised = route["responses"][str(answer.status_code)]["content"][JSON]["schema"]
        jsonschema.validate(answer.json(), described | promised)
        return answer.status_code, answer.json()

    return checked


def test_a_detached_task_is_collected_only_by_its_account(live, post, ask):
    live.provide("later", "later", (held := Held()).work)
    status, body, headers = post(task("later", detach=True))
    (path,) = headers["location"]
    assert (status, path) == (202, f"/tasks/{body['task']}")
    assert ask("GET", path, params={"wait": 0}) == (202, body)
    other = live.account("nosy")
    unknown = ask("GET", "/tasks/none", other)
    assert unknown[0] == 404
    assert [ask(method, path, other) for method in ("GET", "DELETE")] == [unknown] * 2
    held.let_go.set()
    assert (ask("GET", path)[1]["result"], held.runs) == ("work", 1)
    assert ask("DELETE", path)[1]["status"] == "completed"
    assert ask("GET", path, params={"wait": "nan"})[0] == 400


def test_a_detached_task_is_cancelled_while_another_request_waits_for_it(live, post, ask):
    live.provide("unwanted", "unwanted", (held := Held()).work)
    assert post(task("unwanted", detach=True), "Idempotency-Key: unwanted").status == 202
    assert held.started.wait(PATIENCE)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(ask, "GET", "/tasks/unwanted")
        assert ask("DELETE", "/tasks/unwanted")[1]["status"] == "cancelled"
        assert waiting.result()[1]["status"] == "cancelled"
    assert held.cancelled.wait(PATIENCE)


def test_the_newer_terms_reach_the_market(live, post):
    live.provide("chosen", "choose", cost=0.5)
    live.provide("cheaper", "choose")
    body = post(task("choose", only=["chosen"], value_curve=[[5, 0.9]], size=3)).body
    assert body["winner"] == "chosen"
    assert post(task("choose", requires={"region": "eu"})).body["reason"] == "filtered"
    assert post(task("choose", mechanism="posted")).body["reason"] == "not_posted"
    assert post({"skill": "choose", "payload": 1}).body["code"] == "missing_term"


def test_skills_and_quotes(live, post, ask):
    live.provide("quoted", "quoted")
    assert post(task("quoted")).body["spent"] == 1
    status, skills = ask("GET", "/skills")
    assert (status, [each["providers"] for each in skills if each["name"] == "quoted"]) == (
        200,
        [1],
    )
    status, quote = ask("POST", "/quotes", json={"skill": "quoted"} | TERMS)
    assert (status, quote["expected_spend"]) == (200, 1)
    assert quote["success_probability"] > 0.5
    assert ask("POST", "/quotes", json={"skill": "quoted", "value": -1})[0] == 400
