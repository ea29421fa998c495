"""Faults of whole processes and connections."""

import asyncio
import math
from typing import TypeAlias

from hedgebid.testing.entries import BROKER
from hedgebid.testing.hosts import Host
from hedgebid.testing.stage import Stage
from hedgebid_agents import Consumer, Provider

Who: TypeAlias = str | Provider | Consumer


async def crash(stage: Stage, who: Who, restart_after: float | None) -> None:
    """See `Market.crash`."""
    if who == BROKER:
        stage.transcript._note("the broker crashed")
        stage.network.set_broker_down(True)
    else:
        hosts = _hosts(stage, who, needed=restart_after is not None)
        name = who if isinstance(who, str) else hosts[0].name
        stage.transcript._note(f"{name} crashed")
        if isinstance(who, str):
            for link in stage.network.links_of(who):
                link.kill()
        for host in hosts:
            await host.crash()
    if restart_after is not None:
        stage.spawn(_restart_later(stage, who, restart_after))


async def restart(stage: Stage, who: Who) -> None:
    """See `Market.restart`."""
    if who == BROKER:
        stage.network.set_broker_down(True)
        stage.transcript._note("the broker restarted")
        stage.network.set_broker_down(False)
        return
    for host in _hosts(stage, who, needed=True):
        await host.crash()
        stage.transcript._note(f"{host.name} restarted")
        await host.start()


def cut_off(stage: Stage, name: str, seconds: float | None) -> None:
    """See `Market.cut_off`."""
    _check_known(stage, name)
    stage.transcript._note(f"{name} is cut off")
    stage.network.set_cut(name, True)
    if seconds is not None:
        stage.spawn(_reconnect_later(stage, name, seconds))


def reconnect(stage: Stage, name: str) -> None:
    """See `Market.reconnect`."""
    _check_known(stage, name)
    stage.transcript._note(f"{name} is back")
    stage.network.set_cut(name, False)


def skew(stage: Stage, name: str, seconds: float) -> None:
    """See `Market.skew`."""
    if not math.isfinite(seconds):
        raise ValueError(f"a skew must be a number of seconds, not {seconds!r}")
    if stage.network.links_of(name):
        raise RuntimeError(f"{name} is running: set its skew before it starts, or crash it first")
    stage.transcript._note(f"the clocks of {name} are off by {seconds:+g} s")
    stage.network.skews[name] = seconds


async def _restart_later(stage: Stage, who: Who, seconds: float) -> None:
    await asyncio.sleep(seconds)
    await restart(stage, who)


async def _reconnect_later(stage: Stage, name: str, seconds: float) -> None:
    await asyncio.sleep(seconds)
    reconnect(stage, name)


def _hosts(stage: Stage, who: Who, *, needed: bool) -> list[Host]:
    hosts = [host for host in stage.hosts if who is host.agent or who == host.name]
    if isinstance(who, str):
        _check_known(stage, who)
    if not hosts and (needed or not isinstance(who, str)):
        raise ValueError("the market did not start this agent: use `await market.start(agent)`")
    return hosts


def _check_known(stage: Stage, name: str) -> None:
    if name not in stage.network.names:
        known = ", ".join(sorted(stage.network.names))
        raise ValueError(f"no agent named {name!r} has joined this market: there are {known}")
