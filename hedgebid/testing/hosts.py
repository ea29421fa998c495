"""Each agent runs in a task of its own, which stands for its process."""

import asyncio
from collections.abc import Callable
from typing import Any

from hedgebid.testing.network import Network


class Host:
    """`make` gives the agent for each start: an async context manager with an `abort` method."""

    agent: Any
    name: str

    def __init__(self, network: Network, make: Callable[[], Any]) -> None:
        self._network = network
        self._make = make
        self._task: asyncio.Task[None] | None = None

    @property
    def running(self) -> bool:
        return self._task is not None

    async def start(self) -> None:
        ready = asyncio.get_running_loop().create_future()
        task = self._task = asyncio.create_task(self._live(ready))
        try:
            await asyncio.wait([ready, task], return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            await self.stop()
            raise
        if task.done() and not task.cancelled():
            self._task = None
            task.result()

    async def stop(self) -> None:
        """End at once, with no draining."""
        if (task := self._task) is None:
            return
        self._task = None
        task.cancel()
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()

    async def crash(self) -> None:
        if self._task is None:
            return
        for link in self._network.links:
            if link.opener is self._task:
                link.kill()
        self.agent.abort()
        await self.stop()

    async def _live(self, ready: asyncio.Future[None]) -> None:
        self.agent = self._make()
        async with self.agent:
            own = [link for link in self._network.links if link.opener is asyncio.current_task()]
            if not own:
                raise ValueError("this agent has a transport of its own: leave `transport` out")
            self.name = own[0].name
            ready.set_result(None)
            await asyncio.Future()
