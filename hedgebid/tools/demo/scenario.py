"""What a demo is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hedgebid_agents import Step

VALUE = 10
MAX_PRICE = 1


@dataclass(frozen=True)
class DemoProvider:
    """One provider, with its standing bid."""

    name: str
    cost: float
    duration: dict[str, Any]
    """As in a market file. It is pinned, since a few tasks are too few to learn from."""
    work: dict[str, Any]
    """What its process needs for the work."""


@dataclass(frozen=True)
class DemoTask:
    """A payload, and how its result is checked and put into words."""

    title: str
    payload: Any
    describe: Callable[[Any], str]
    check: Callable[[Any], bool] | None = None


@dataclass(frozen=True)
class DemoChain:
    """The chain that ends the demo."""

    title: str
    steps: list[str | Step]
    payload: Any
    deadline: float


@dataclass(frozen=True)
class Scenario:
    """All that differs from one demo to another."""

    skill: str
    introduction: str
    deadline: float
    providers: list[DemoProvider]
    task: Callable[[int], DemoTask]
    """The task of each number, from 0."""
    chain: DemoChain | None = None
