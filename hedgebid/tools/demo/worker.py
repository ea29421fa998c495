"""A process that hosts demo providers. One line of JSON on its input says which."""

import asyncio
import json
import sys
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from typing import Any

from hedgebid.cli.asking.streams import in_thread
from hedgebid.tools.demo import factoring
from hedgebid_agents import JobFailed, Provider
from hedgebid_broker.logs import log_to_stderr


def _replayer(runs: list[tuple[float, str]]) -> Callable[[int], Awaitable[float]]:
    async def replay(index: int) -> float:
        seconds, outcome = runs[index % len(runs)]
        await asyncio.sleep(seconds)
        if outcome != "ok":
            raise JobFailed(f"this run {outcome} when it was measured")
        return seconds

    return replay


async def _serve(skill: str, providers: list[dict[str, Any]]) -> None:
    make_handler: Callable[..., Any] = factoring.handler if skill == factoring.SKILL else _replayer
    async with AsyncExitStack() as running:
        for offer in providers:
            provider = Provider(offer["name"], drain_timeout=0)
            work = make_handler(**offer["work"])
            provider.skill(skill, cost=offer["cost"], standing=True, metered=False)(work)
            if skill == factoring.SKILL:
                provider.skill(
                    factoring.SECOND_SKILL, cost=offer["cost"] / 10, duration=0.01, standing=True
                )(factoring.add)
            await running.enter_async_context(provider)
        print("ready", flush=True)
        await in_thread(sys.stdin.read)  # It ends when the demo does, however that happens.


if __name__ == "__main__":
    log_to_stderr("warning")
    if line := sys.stdin.readline():
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(_serve(**json.loads(line)))
