"""One seed, from an empty event loop to a verdict."""

import asyncio
import logging
import traceback
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

from hedgebid_marketplace.service import auctioneer
from hedgebid_marketplace.service.inbound import admission
from hedgebid_marketplace.service.unhurried import UnhurriedMessages
from tests.simulation.invariants import breaches
from tests.simulation.scenario import draw
from tests.simulation.world import PLANTED_ERROR, World

# What the auctioneer rightly says when the simulation takes its database away.
_EXPECTED_ERROR = "refusing new tasks until the database works again"
# A provider cannot tell lost listings from those that its broker forbids.
_EXPECTED_IN_A_STORM = "but not as a provider of"


class Verdict(NamedTuple):
    world: World
    breaches: list[tuple[str, str]]

    def __str__(self):
        seed = self.world.scenario.seed
        lines = [f"  {name}: {breach}" for name, breach in dict.fromkeys(self.breaches)]
        again = f"python -m tests.simulation --first {seed} --seeds 1 --transcript"
        return "\n".join([f"seed {seed} fails; see it with `{again}`", *lines])


def simulate(seed):
    world = World(draw(seed))
    found = []
    room = 1 if world.scenario.crowded else admission._MOST_LOAD

    def unhurried(outbox, holds):
        return UnhurriedMessages(outbox, holds=world.scenario.holds_back)

    with (
        _errors_into(found, world.scenario),
        patch.object(admission, "_MOST_LOAD", room),
        patch.object(auctioneer, "UnhurriedMessages", unhurried),
    ):
        asyncio.run(_play(world, found))
    return Verdict(world, found)


async def _play(world, found):
    try:
        async with world.market:
            await world.play()
            found += breaches(world)
    except Exception:
        found.append(("no_errors", traceback.format_exc()))
    await asyncio.sleep(0)
    if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
        found.append(("nothing_left_over", f"tasks outlive the market: {tasks}"))


@contextmanager
def _errors_into(found, scenario):
    class Collector(logging.Handler):
        def emit(self, record):
            text = self.format(record)
            excused = _EXPECTED_IN_A_STORM in text and not scenario.is_calm
            if _EXPECTED_ERROR not in text and PLANTED_ERROR not in text and not excused:
                found.append(("no_errors", text))

    loggers = [logging.getLogger(name) for name in ("hedgebid", "asyncio")]
    before = [(logger.handlers, logger.propagate, logger.level) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [Collector()], False
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, (handlers, propagate, level) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)
