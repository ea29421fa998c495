"""An auctioneer as a process: its store, its broker, its HTTP server, and its way of stopping."""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass

from hedgebid.server.http_side import serving_http
from hedgebid_agents.user_code import THREADS
from hedgebid_broker.embedded import EmbeddedBroker
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.processes import allow_many_files, new_loop, settle_collector
from hedgebid_broker.transport.connect import transport_for
from hedgebid_marketplace.auction import Exponential, warm_up
from hedgebid_marketplace.service import Auctioneer
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.store import open_store
from hedgebid_marketplace.web.endpoint import HttpAddress

# The default of 5 ms is how long the solver's thread could keep a due hire from the event loop.
_SWITCH_THREADS_EVERY = 0.0001
_COMPILING = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Service:
    settings: Settings
    name: str | None
    http: HttpAddress
    broker: EmbeddedBroker | None  # None: an existing one, from the environment
    broker_address: str = ""
    allow_leaks: bool = False


def serve(service: Service) -> None:
    """Run until SIGINT or SIGTERM."""
    sys.setswitchinterval(_SWITCH_THREADS_EVERY)
    allow_many_files()
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(_until_signalled(service))
    if _COMPILING.locked():
        os._exit(0)  # The compiler cannot be interrupted, nor survive Python's shutdown.


async def _until_signalled(service: Service) -> None:
    loop = asyncio.get_running_loop()
    running = asyncio.create_task(_run(service))

    def stop(*_signal: object) -> None:
        if not running.cancelling():
            loop.call_soon_threadsafe(running.cancel)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    await asyncio.wait([running])
    if not running.cancelled():
        running.result()


async def _run(service: Service) -> None:
    async with AsyncExitStack() as stack:
        watched: list[Callable[[], Awaitable[None]]] = []
        address = service.broker_address
        if service.broker:
            broker = await stack.enter_async_context(service.broker)
            address = broker.url
            watched.append(lambda: _outlive(broker))
        elif not service.allow_leaks:
            await _refuse_leaky_broker()
        store = stack.enter_context(await asyncio.to_thread(open_store, service.settings))
        transport = transport_for(None, "auctioneer")
        auctioneer = Auctioneer(transport, store, service.settings, name=service.name)
        # Before the kernels compile, so that a slow first start is not taken for a dead one.
        http = await stack.enter_async_context(
            serving_http(
                auctioneer, service.http, broker=address, owner=service.name or "auctioneer"
            )
        )
        await _warm_up(service.settings)
        settle_collector()
        await stack.enter_async_context(auctioneer)
        stack.push_async_callback(http.stop_taking_tasks)
        watched += [auctioneer.wait, http.server.wait]
        print(f"broker  {address}", flush=True)
        print(f"page    {http.link}", flush=True)
        print("ready", flush=True)
        await _first_of(watched)


async def _warm_up(settings: Settings) -> None:
    pinned = (
        each.duration for skill in settings.skills.values() for each in skill.providers.values()
    )
    # Learned durations are never plain exponentials, whose kernels take as long again to compile.
    exponential = not settings.learn or any(isinstance(each, Exponential) for each in pinned)

    def work() -> None:
        with _COMPILING:
            warm_up(lambda line: print(line, file=sys.stderr), exponential=exponential)

    await asyncio.get_running_loop().run_in_executor(THREADS, work)


async def _outlive(broker: EmbeddedBroker) -> None:
    await broker.wait()
    raise HedgebidError("the embedded broker has died: start again, and tasks in flight go on")


async def _refuse_leaky_broker() -> None:
    from hedgebid_broker.diagnostics.probe import find_leaks

    if leaks := await find_leaks():
        raise HedgebidError(
            f"this broker does not keep bids sealed: {'; '.join(leaks)}. Run `hedgebid doctor` "
            "to see how to mend it, or pass --allow-leaks if every agent is trusted"
        )


async def _first_of(watched: list[Callable[[], Awaitable[None]]]) -> None:
    tasks = [asyncio.ensure_future(watch()) for watch in watched]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
