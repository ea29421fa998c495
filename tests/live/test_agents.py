"""Discovery, quotes, chains and MCP as processes, on real files and commands."""

import asyncio
import gzip
import json
import subprocess
import sys

from mcp import Client, StdioServerParameters
from typer.testing import CliRunner

from hedgebid.cli import build_app
from hedgebid_broker.embedded.ports import free_port
from tests.inquiries.test_mcp import TOOL_SERVER
from tests.support.outside import ROOT
from tests.support.processes import HEDGEBID, eventually

TERMS = ("--value", "10", "--deadline", "60", "--max-price", "0.3")


def test_the_example_finds_quotes_chains_and_detaches(live, tmp_path):
    flags = ("--duration", 0.1, "--description", "Reads\x1b[2J input.")
    commands = {"unzip": ("gzip", "-dc"), "words": ("wc", "-w"), "sort": ("sort", "-rn")}
    providers = [
        live.provide(f"{skill}-1", skill, 0.01, *command, flags=flags, ready=None)
        for skill, command in commands.items()
    ]
    counts = {}
    for name in ("LICENSE", "README.md", "Makefile"):
        text = (ROOT / name).read_bytes().decode("ascii", "ignore")
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress(text.encode()))
        counts[f"{name}.gz"] = len(text.split())
    for provider in providers:
        provider.wait_for("ready")

    def run(*arguments):
        return CliRunner().invoke(build_app(arguments[0]), arguments, env=live.env)

    example = [sys.executable, ROOT / "examples/word_counts.py", *sorted(tmp_path.glob("*.gz"))]
    first = subprocess.run(example, env=live.env, capture_output=True, text=True, check=True)
    ranked = sorted(counts, key=counts.get, reverse=True)
    assert first.stdout.splitlines() == [f"{counts[name]} {name}" for name in ranked]
    assert "unzipping a file should cost 0.02\nunzip: 3 tasks for 0.06" in first.stderr
    total = live.run("fetch", "words", first.stderr.split()[-1])
    assert int(total.stdout) == sum(counts.values())
    again = subprocess.run(example, env=live.env, capture_output=True, text=True, check=True)
    assert again.stdout == first.stdout
    assert sum("hired" in line for line in providers[0].stderr) == 3

    assert r"0.02   Reads\x1b[2J input." in run("skills").stdout
    assert json.loads(run("skills", "sort", "--json").stdout)[0]["providers"] == 1
    assert "try 'unzip'" in run("skills", "unzp").stderr
    assert json.loads(run("quote", "sort", *TERMS, "--json").stdout)["expected_spend"] == 0.3
    hopeless = run("quote", "sort", *TERMS, "--exclude", "sort-1")
    assert (hopeless.exit_code, hopeless.stdout[:21]) == (1, "nobody would be hired")


async def test_a_host_calls_an_mcp_server_through_the_market_and_cancels_it(live, tmp_path):
    port, note = free_port("127.0.0.1"), tmp_path / "note"
    live.start(*TOOL_SERVER, port, ready="running on", on="stderr")
    url = f"http://127.0.0.1:{port}/mcp"
    live.hedgebid("provide", "--name", "tools", "--cost", 0.1, "--mcp", url)
    command, *arguments = (*HEDGEBID, "mcp", *TERMS, "--limit", "0.65")
    async with Client(StdioServerParameters(command=command, args=arguments, env=live.env)) as host:
        assert (await host.call_tool("add", {"a": 1, "b": 2})).structured_content == {"result": 3}
        call = asyncio.create_task(host.call_tool("wait", {"note": str(note)}))
        await asyncio.to_thread(eventually, note.exists)
        call.cancel()
        await asyncio.to_thread(eventually, lambda: note.read_text() == "cancelled")
        refused = await host.call_tool("add", {"a": 1, "b": 2})
        assert "only 0.05 is left of the spending limit" in refused.content[0].text


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mcp", None)
    for line in ("mcp --limit 1", "provide --name a --cost 1 --mcp -- server"):
        ended = CliRunner().invoke(build_app(line.split()[0]), line)
        assert (ended.exit_code, "pip install 'hedgebid[mcp]'" in ended.stderr) == (2, True)
