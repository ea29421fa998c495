"""The demo from start to summary."""

import asyncio
import itertools
import shlex
import time

from rich.console import Console

from hedgebid.cli.asking import printable
from hedgebid.tools.demo.auctions import Auction, open_spectator
from hedgebid.tools.demo.chain import show_chain
from hedgebid.tools.demo.scenario import MAX_PRICE, VALUE, Scenario
from hedgebid.tools.demo.stage import DemoMarket, staged
from hedgebid.tools.demo.summary import sights, summarise
from hedgebid.tools.demo.timeline import LEGEND, draw, drawable
from hedgebid_agents.signals import on_stop_signal

_FEWEST_TASKS, _MOST_TASKS = 5, 10
# No task starts later, so that the whole demo fits in a minute.
_LAST_START = 43


def run(scenario: Scenario, *, began: float, keep_open: bool) -> None:
    """Start a private market, show the tasks and stop it. `began` is on the monotonic clock."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(printable(scenario.introduction))
    console.print(
        f"Each result is worth {VALUE} within {scenario.deadline:.3g} s. A hire is paid for "
        f"starting, win or lose: at least its bid, and at most {MAX_PRICE}."
    )
    Console(stderr=True).print("Starting a private market. The first run compiles the planner.")
    with staged(scenario) as stage, asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as loop:
        loop.run(_until_stopped(console, scenario, stage, began + _LAST_START, keep_open))


async def _until_stopped(
    console: Console, scenario: Scenario, stage: DemoMarket, last_start: float, keep_open: bool
) -> None:
    summarised = False

    async def perform() -> None:
        nonlocal summarised
        auctions: list[Auction] = []
        if keep_open:
            console.print(f"The console's page: {stage.page}", soft_wrap=True)
        console.print(drawable(console, LEGEND))
        async with open_spectator(scenario) as spectator:
            while _has_more_to_show(auctions, last_start):
                auctions.append(await spectator.hold_auction(len(auctions)))
                draw(console, len(auctions), auctions[-1], scenario.deadline)
            if scenario.chain:
                await show_chain(console, spectator.market, scenario.chain)
            summarise(console, scenario, auctions)
            summarised = True
            _say_what_next(console, stage, keep_open)
            for index in itertools.count(len(auctions)) if keep_open else ():
                await asyncio.sleep(1)
                await spectator.hold_auction(index)

    performing = asyncio.create_task(perform())
    with on_stop_signal(performing.cancel):
        await asyncio.wait([performing])
    if not performing.cancelled():
        performing.result()
    elif not summarised:
        raise KeyboardInterrupt


def _has_more_to_show(auctions: list[Auction], last_start: float) -> bool:
    seen_all = all(sights(auctions).values())
    if len(auctions) >= (_FEWEST_TASKS if seen_all else _MOST_TASKS):
        return False
    # A machine too slow for the minute still gets to see something.
    return time.monotonic() < last_start or (not seen_all and len(auctions) < _FEWEST_TASKS)


def _say_what_next(console: Console, stage: DemoMarket, keep_open: bool) -> None:
    if not keep_open:
        console.print("\nTo watch it in the console: hedgebid demo --keep-open")
        return
    folder = shlex.quote(str(stage.folder))
    console.print("\nTasks go on until Ctrl-C.")
    console.print(f"The console's page: {stage.page}", soft_wrap=True)
    console.print(f"In another terminal: HEDGEBID_DIR={folder} hedgebid status", soft_wrap=True)
