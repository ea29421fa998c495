"""MCP both ways, with the official client and server."""

import asyncio
import base64
import sys
from pathlib import Path

import pytest
from mcp import Client
from pydantic import BaseModel

from hedgebid import HedgebidError, Job, Provider
from hedgebid.server.mcp.schemas import find_misfit, wrapped
from hedgebid.server.mcp.server import SkillServer
from hedgebid.testing import Market
from hedgebid_agents.handlers.mcp import McpServer

TERMS = {"value": 10, "deadline": 30, "max_price": 0.3}
TOOL_SERVER = [sys.executable, str(Path(__file__).with_name("tool_server.py"))]


class Tree(BaseModel):
    label: str
    branches: "list[Tree]" = []


class Size(BaseModel):
    nodes: int


def typed_provider():
    provider = Provider("typed")

    @provider.skill("size", cost=0.1, duration=1)
    async def size(tree: Tree, job: Job) -> Size:
        """Count a tree's nodes."""
        job.report("counting")
        await asyncio.sleep(1)
        return Size(nodes=1 + len(tree.branches))

    @provider.skill("labels", cost=0.1)
    async def labels(trees: list[Tree]) -> list[str]:
        return [tree.label for tree in trees]

    @provider.skill("reverse", cost=0.1)
    async def reverse(data: bytes) -> bytes:
        return data[::-1]

    return provider


async def client_of(market, limit=100, mode="auto", **terms):
    return Client(SkillServer(await market.consumer(), TERMS | terms, limit).server, mode=mode)


@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_each_skill_is_a_typed_tool_with_progress(mode):
    progress = []

    async def note(count, _total, message):
        progress.append((count, message))

    async with Market() as market:
        await market.start(typed_provider())
        async with await client_of(market, mode=mode) as client:
            tools = {tool.name: tool for tool in (await client.list_tools()).tools}
            assert tools["size"].description == "Count a tree's nodes."
            assert list(tools["size"].input_schema["properties"]) == ["label", "branches"]
            tree = {"label": "a", "branches": [{"label": "b"}]}
            answer = await client.call_tool("size", tree, progress_callback=note)
            assert answer.structured_content == {"nodes": 2}
            assert answer.meta["hedgebid"]["winner"] == "typed"
            answer = await client.call_tool("labels", {"payload": [tree]})
            assert answer.structured_content == {"result": ["a"]}
            assert (await client.call_tool("reverse", {"payload": "ab"})).content[0].text == "ba"
            binary = (await client.call_tool("reverse", {"payload": "é"})).content[0]
            assert base64.b64decode(binary.resource.blob) == "é".encode()[::-1]
    assert [count for count, _ in progress] == list(range(1, len(progress) + 1))
    assert "reported typed: counting" in [message for _, message in progress]


async def test_a_refusal_tells_the_model_why():
    async with Market() as market:
        await market.start(typed_provider())
        await market.provider("dear", "gold", cost=5)
        await market.provider("broken", "ink", cost=0.1, fail="out of ink")
        async with await client_of(market) as client:
            for name, arguments, cause in (
                ("size", {"label": 1}, "label: 1 is not of type 'string'"),
                ("labels", {}, "'payload' is a required property"),
                ("sise", {}, "try 'size'"),
                ("gold", {"payload": "x"}, "raise the max price"),
                ("ink", {"payload": "x"}, "out of ink"),
            ):
                answer = await client.call_tool(name, arguments)
                assert answer.is_error
                assert cause in answer.content[0].text
        assert "typed" not in market.balances


@pytest.mark.parametrize("terms", [{}, {"mechanism": "posted", "max_price": None}, {"budget": 0.6}])
async def test_calls_in_parallel_never_spend_more_than_the_limit(terms):
    async with Market() as market:
        for name in "abc":
            await market.provider(name, "work", cost=0.2, duration=2)
        async with await client_of(market, limit=2, deadline=3, **terms) as client:
            calls = [client.call_tool("work", {"payload": "x"}) for _ in range(20)]
            answers = await asyncio.gather(*calls)
        await market.settle()
        assert 1.7 < -market.balances["consumer"] <= 2
    refusals = [answer.content[0].text for answer in answers if answer.is_error]
    assert 10 <= len(refusals) < 20
    assert all("of the spending limit of 2" in refusal for refusal in refusals)


@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_a_cancelled_call_cancels_its_task_and_still_counts(mode):
    async with Market() as market:
        provider = await market.provider("a", "work", cost=0.2, duration=10)
        async with await client_of(market, limit=0.4, mode=mode) as client:
            call = asyncio.create_task(client.call_tool("work", {"payload": "x"}))
            await asyncio.sleep(1)
            call.cancel()
            answer = await client.call_tool("work", {"payload": "x"})
        await market.settle()
    assert "only 0.1 is left" in answer.content[0].text
    assert [run.state for run in provider.runs] == ["cancelled"]


def test_a_strangers_schema_cannot_stall_validation():
    doubling = {f"d{n}": {"allOf": [{"$ref": f"#/$defs/d{n + 1}"}] * 2} for n in range(60)}
    assert find_misfit(1, {"$ref": "#/$defs/d0", "$defs": doubling | {"d60": {}}}) is None
    assert find_misfit(1, {"$ref": "#"}) is None
    assert find_misfit("a" * 99 + "!", {"pattern": "^(a+)+$"}) is None


def test_wrapping_keeps_a_schemas_references():
    nested = wrapped({"type": "array", "items": {"$ref": "#"}}, "payload")
    assert find_misfit({"payload": [[], [[]]]}, nested) is None
    assert find_misfit({"payload": [[1]]}, nested) == "payload.0.0: 1 is not of type 'array'"


async def test_an_mcp_servers_tools_are_sold_and_it_is_started_again_if_it_dies(monkeypatch):
    monkeypatch.setenv("HEDGEBID_PASSWORD", "secret")
    async with Market(virtual_time=False) as market, McpServer(TOOL_SERVER) as server:
        provider = Provider("tools")
        with pytest.raises(ValueError, match=r"no tool 'sub': it has add, text\.shout, wait"):
            server.offer(provider, "sub", cost=0.1)
        assert server.offer(provider, cost=0.1) == ["add", "text_shout", "wait"]
        await market.start(provider)
        consumer, terms = await market.consumer(), TERMS | {"deadline": 120}
        add = (await consumer.skills())[0]
        assert (add.description, add.result_schema["type"]) == ("Add two numbers.", "integer")
        assert add.payload_schema["required"] == ["a", "b"]

        task = await consumer.submit("add", {"a": 1, "b": 2}, **terms)
        assert "carrying" in [event.progress async for event in task.events()]
        assert (await task.outcome()).result == 3
        misfit = await consumer.outsource("add", {"a": 1}, **terms)
        assert (misfit.reason, (await misfit.receipt()).spent) == ("bad_request", 0)
        failed = await consumer.outsource("text_shout", {"text": ""}, **terms)
        assert "there is nothing to shout" in failed.detail
        assert (await consumer.outsource("text_shout", "die", **terms)).status == "failed"
        assert (await consumer.outsource("text_shout", "12", **terms)).result == "12"


async def test_a_command_that_is_no_mcp_server_is_an_error():
    with pytest.raises(ValueError, match="was not found"):
        McpServer(["no-such-command"])
    with pytest.raises(HedgebidError, match="could not list the MCP server's tools"):
        await McpServer(["true"]).__aenter__()
