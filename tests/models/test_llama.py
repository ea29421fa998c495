"""Two real llama.cpp servers with SmolLM2-135M. `make test-llama` installs them and runs this."""

import contextlib
import itertools
import os
import signal
import time
from pathlib import Path

import httpx
import pytest

from hedgebid_broker.embedded.ports import free_port
from tests.models.test_front import chat, text_of
from tests.support.processes import PATIENCE, eventually

FOLDER = os.environ.get("LLAMA_DIR")
QUESTION = [{"role": "user", "content": "What is the capital of France?"}]
ENDLESS = {"max_tokens": 3000, "temperature": 0, "extra_body": {"ignore_eos": True}}

pytestmark = pytest.mark.skipif(not FOLDER, reason="needs a real model: run `make test-llama`")


class Server:
    def __init__(self, market, name, price):
        port = free_port("127.0.0.1", None)
        self.url = f"http://127.0.0.1:{port}"
        command = [Path(FOLDER, "bin/llama-server"), "--model", Path(FOLDER, "smol.gguf")]
        command += ["--host", "127.0.0.1", "--port", port, "--offline", "--alias", name]
        command += ["--ctx-size", 4096, "--parallel", 1, "--threads", 1]
        self.process = market.processes.start(*command, ready=None)
        eventually(self._is_healthy, PATIENCE)
        prices = ("--input-price", price, "--output-price", price)
        flags = ("--openai", f"{self.url}/v1", "--model", "SmolLM2/135M:f16", *prices)
        market.processes.hedgebid("provide", "--name", name, *flags)

    def _is_healthy(self):
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"{self.url}/health", trust_env=False).is_success

    def tokens_when_idle(self):
        """What its latest request generated."""

        def idle():
            # llama.cpp looks for a closed connection only while nothing else is asked of it.
            time.sleep(2)
            (slot,) = httpx.get(f"{self.url}/slots", trust_env=False, timeout=PATIENCE).json()
            return not slot["is_processing"] and slot

        progress = eventually(idle, 20).get("next_token") or [{"n_decoded": 0}]
        return progress[0]["n_decoded"]


def test_a_paused_server_is_hedged_and_stops_generating(market):
    cheap, dear = Server(market, "cheap", 0.1), Server(market, "dear", 0.3)

    cheap.process.signal(signal.SIGSTOP)
    began = time.monotonic()
    headers, chunks = chat(market, "SmolLM2/135M:f16", messages=QUESTION, stream=True, **ENDLESS)
    waited = time.monotonic() - began
    cheap.process.signal(signal.SIGCONT)
    text = text_of(itertools.islice(chunks, 30))
    chunks.close()
    made = cheap.tokens_when_idle(), dear.tokens_when_idle()
    hires = market.settled(headers["x-hedgebid-task"])["hires"]
    print(f"\nfirst token after {waited:.1f} s: {text!r}\n{hires}\ntokens of 3,000: {made}")
    assert [hire["provider"] for hire in hires] == ["cheap", "dear"]
    assert (headers["x-hedgebid-winner"], "Paris" in text) == ("dear", True)
    assert made[0] < 20 and 29 <= made[1] < 200

    headers, whole = chat(market, "SmolLM2/135M:f16", messages=QUESTION, temperature=0)
    print(f"whole: {whole.choices[0].message.content!r}, {whole.usage}")
    assert "Paris" in whole.choices[0].message.content
    assert "estimated" not in whole.usage.to_dict()
