"""The handlers behind `hedgebid provide`, with real processes and a real server."""

import asyncio
import os
import socket
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from hedgebid import JobFailed
from hedgebid.cli import build_app
from hedgebid_agents.handlers.command import CommandHandler
from hedgebid_agents.handlers.endpoint import HttpHandler
from tests.live.endpoints import local_endpoint
from tests.support.processes import eventually, is_gone

JOB = SimpleNamespace(
    task="c:1", stream=False, time_left=9, max_result=1 << 20, trace={"traceparent": "00-ab"}
)


async def run(script, payload=b""):
    async with CommandHandler(["sh", "-c", script]) as handler:
        return await handler(payload, JOB)


async def post(url, payload=b"work"):
    async with HttpHandler(url) as handler:
        return await handler(payload, JOB)


async def test_a_full_payload_passes_through_a_noisy_command():
    payload = os.urandom(1 << 20)
    assert await run("head -c 3000000 /dev/zero >&2; cat", payload) == payload


async def test_a_command_need_not_read_its_input():
    assert await run("echo hi", bytes(1 << 20)) == b"hi\n"


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo one >&2; echo two >&2; exit 4", "^exit status 4: two$"),
        ("kill -9 $$", "killed by signal 9"),
        ("yes", "over the market's limit"),
    ],
)
async def test_a_failed_command_says_why(script, cause):
    with pytest.raises(JobFailed, match=cause):
        await run(script)


async def test_what_a_command_leaves_in_the_background_is_ended():
    pid = int(await run("sleep 300 & echo $!"))
    eventually(lambda: is_gone(pid))


@pytest.mark.parametrize("secret", ["PASSWORD", "URL", "HTTP_TOKEN", "DATABASE_URL"])
async def test_a_command_gets_its_trace_and_none_of_the_markets_secrets(monkeypatch, secret):
    monkeypatch.setenv(f"HEDGEBID_{secret}", "secret")
    assert await run(f"echo $TRACEPARENT $HEDGEBID_TASK $HEDGEBID_{secret}") == b"00-ab c:1\n"


@pytest.mark.parametrize("status", [307, 404, 429, 500])
async def test_only_a_2xx_is_a_result_and_an_errors_body_stays_private(status):
    with local_endpoint() as server, pytest.raises(JobFailed, match=f"HTTP {status}") as raised:
        await post(f"{server.url}/{status}")
    assert "private" not in str(raised.value)
    assert len(server.requests) == 1


async def test_a_response_over_the_limit_is_a_failure():
    with local_endpoint() as server, pytest.raises(JobFailed, match="limit"):
        await post(f"{server.url}/upper", bytes(2 << 20))


async def test_an_endpoint_that_is_down_is_a_failure():
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        with pytest.raises(JobFailed, match="ConnectError"):
            await post(f"http://127.0.0.1:{unlistening.getsockname()[1]}/")


async def test_a_cancel_closes_the_request():
    with local_endpoint() as server:
        async with HttpHandler(f"{server.url}/hang") as handler:
            request = asyncio.create_task(handler(b"", JOB))
            assert await asyncio.to_thread(server.hanging.wait, 30)
            request.cancel()
            assert await asyncio.to_thread(server.hung_up.wait, 30)


PROVIDE = ["provide", "--name", "p", "--skill", "s", "--cost", "1"]
WEB = [*PROVIDE, "--http", "http://endpoint.invalid/"]
ASK = ["ask", "s", "--value", "1", "--deadline", "1"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (PROVIDE, "either a command"),
        ([*WEB, "cat"], "either a command"),
        ([*PROVIDE, "gzip -c"], "no shell"),
        ([*PROVIDE, "no-such-program"], "PATH"),
        ([*PROVIDE, "--cost", "nan", "cat"], "cost must be"),
        ([*PROVIDE, "--duration", "0", "cat"], "duration must be"),
        ([*PROVIDE, "--name", "a/#", "cat"], "is not valid"),
        ([*PROVIDE, "--concurrency", "0", "cat"], "concurrency"),
        ([*PROVIDE, "cat"], "hedgebid up"),
        ([*PROVIDE, "--http", "endpoint.invalid"], "must be a URL"),
        ([*WEB, "--header", "no colon"], "a colon"),
        ([*WEB, "--header", "Key: $NOT_SET_ANYWHERE"], "set NOT_SET_ANYWHERE"),
        ([*WEB, "--header", "Key: a\r\nOther: b"], "one line"),
        ([*ASK, "--value", "inf"], "value"),
        ([*ASK, "--mechanism", "dutch"], "wgpa"),
        ([*ASK, __file__], "--out"),
        ([*ASK, "missing", "--json"], "cannot read missing"),
        ([*ASK, __file__, "--out", os.path.split(__file__)[0]], "would replace the input"),
        ([*ASK, __file__, __file__, "--out", "out"], "2 files are named"),
    ],
)
def test_bad_arguments_exit_2_with_their_cause(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hedgebid_broker.logs.log_to_stderr", lambda level: None)
    env = {"HEDGEBID_DIR": str(tmp_path), "HEDGEBID_URL": None}
    done = CliRunner().invoke(build_app(arguments[0]), arguments, env=env)
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr
