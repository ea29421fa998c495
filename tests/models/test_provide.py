"""`provide --openai` and `provide --endpoints`, as processes."""

import signal
import socket

import openai
import pytest
from typer.testing import CliRunner

from hedgebid.cli import build_app
from tests.models.test_front import answer, chat
from tests.models.upstream import ANSWER

PRICES = ["--input-price", "0.15", "--output-price", "0.6"]


def test_four_flags_sell_a_model_and_a_crash_in_mid_stream_is_an_error(market):
    url = market.upstream.url("pauses", "flags")
    flags = ("--openai", url, "--model", "gpt-4.1", *PRICES, "--key-variable", "KEY")
    env = {"KEY": "s3cret", "HEDGEBID_LOG_LEVEL": "debug"}
    provider = market.processes.hedgebid("provide", *flags, env=env)
    headers, chunks = chat(market, "gpt-4.1", stream=True)
    assert headers["x-hedgebid-winner"].startswith(f"127-0-0-1-{market.upstream.port}-")
    assert market.upstream.seen("flags")[0].headers["authorization"] == "Bearer s3cret"
    provider.stop(signal.SIGKILL)
    with pytest.raises(openai.APIError) as error:
        list(chunks)
    assert error.value.code == "stream_broken"
    assert "s3cret" not in provider.output
    assert market.settled(headers["x-hedgebid-task"])["spent"] <= float(headers["x-hedgebid-cost"])


def test_one_command_serves_a_file_even_if_an_endpoint_is_down(market, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        urls = {"filed-0": f"http://127.0.0.1:{unused.getsockname()[1]}/v1"}
        urls["filed-1"] = market.upstream.url("good")
        (file := tmp_path / "endpoints.toml").write_text(
            "".join(
                f'[{name}]\nurl = "{url}"\nmodel = "{name}"\nskill = "filed"\n'
                f"input_price = {price}\noutput_price = {price}\n"
                for price, (name, url) in enumerate(urls.items(), 1)
            )
        )
        provider = market.processes.hedgebid("provide", "--endpoints", file)
        headers, text = answer(market, "filed", stream=True)
    down, _ = market.settled(headers["x-hedgebid-task"])["hires"]
    assert (text, down["payment"]) == (ANSWER, 0)
    assert "cannot be reached" in down["error"]
    assert provider.stop() == 0
    assert "Traceback" not in provider.output and "Unclosed" not in provider.output


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--openai", "http://localhost/v1", *PRICES], "also give --model"),
        (["--openai", "localhost", "--model", "m", *PRICES], "--openai: "),
        (["--openai", "http://localhost", "--model", "m", *PRICES, "--cost", "1"], "leave out"),
        (
            ["--openai", "http://localhost", "--model", "m", *PRICES, "--key-variable", "NO"],
            "set NO",
        ),
        (["--endpoints", "any.toml", "--model", "m"], "leave out --model"),
        (["--endpoints", "absent.toml"], "cannot read absent.toml"),
    ],
)
def test_wrong_flags_are_named(flags, cause, monkeypatch, tmp_path):
    monkeypatch.setenv("HEDGEBID_DIR", str(tmp_path))
    monkeypatch.setattr("hedgebid_broker.logs.log_to_stderr", lambda _level: None)
    done = CliRunner().invoke(build_app("provide"), ["provide", *flags])
    assert (done.exit_code, cause in done.stderr) == (2, True), done.stderr
