"""Factoring by Pollard's rho: real work, easy to check, and of very uncertain length."""

import math
import random
import time
from collections.abc import Callable, Iterator

from hedgebid.tools.demo.scenario import DemoChain, DemoProvider, DemoTask, Scenario
from hedgebid_agents import Job, JobFailed, Step

SKILL = "factor"
SECOND_SKILL = "add"
_SMALL_FACTOR = 1 << 31
_STRIDE = 200
# Steps a second and cost. One machine plays all three, so each is held to its speed.
_MACHINES = {"laptop": (25_000, 0.03), "server": (90_000, 0.15), "cluster": (240_000, 0.35)}
# Floyd's search for a factor p takes a number of steps close to this Weibull, in units of √p.
_SHAPE, _SCALE = 1.88, 1.15


def scenario() -> Scenario:
    """The demo that needs no file."""
    steps = _SCALE * math.sqrt(_SMALL_FACTOR)
    providers = [
        DemoProvider(
            name,
            cost,
            duration={"kind": "weibull", "shape": _SHAPE, "scale": steps / speed},
            work={"speed": speed},
        )
        for name, (speed, cost) in _MACHINES.items()
    ]
    introduction = (
        "Three providers factor numbers by Pollard's rho, a random search of uncertain length. "
        "The laptop is slow and cheap, the cluster fast and dear, and the server in between. "
        "Each lodges a sealed bid once, and it stands for every task."
    )
    return Scenario(SKILL, introduction, 3.0, providers, _task, _chain())


def handler(speed: float) -> Callable[[int, Job], int]:
    """A handler that factors at `speed` steps a second."""

    def factor(number: int, job: Job) -> int:
        began = time.monotonic()
        for stride, found in enumerate(rho(number, random.Random(f"{speed}/{number}")), start=1):
            if found:
                return found
            if job.wait_cancelled(max(0, began + stride * _STRIDE / speed - time.monotonic())):
                break
        raise JobFailed("stopped")

    return factor


def rho(number: int, chance: random.Random) -> Iterator[int | None]:
    """Yields after each stride of steps: a factor of the composite `number`, or None."""
    while True:
        offset = chance.randrange(1, number)
        slow = fast = chance.randrange(number)
        divisor = 1
        while divisor == 1:
            product = 1
            for _ in range(_STRIDE):
                slow = (slow * slow + offset) % number
                fast = (fast * fast + offset) % number
                fast = (fast * fast + offset) % number
                product = product * (slow - fast) % number
            divisor = math.gcd(product, number)
            yield divisor if 1 < divisor < number else None


def _task(index: int) -> DemoTask:
    chance = random.Random(index)
    number = _prime_near(_SMALL_FACTOR, chance) * _prime_near(_SMALL_FACTOR << 12, chance)
    return DemoTask(
        title=f"factor {number}",
        payload=number,
        describe=lambda factor: f"{factor} x {number // factor}, checked,",
        check=lambda factor: type(factor) is int and 1 < factor < number and number % factor == 0,
    )


def _chain() -> DemoChain:
    steps: list[str | Step] = [Step(SKILL, fan_out=True), SECOND_SKILL]
    numbers = [_task(index).payload for index in (1001, 1002)]
    return DemoChain("factor two numbers side by side, then add the factors", steps, numbers, 5)


async def add(numbers: list[int]) -> int:
    """Add up a list of numbers."""
    return sum(numbers)


def _prime_near(size: int, chance: random.Random) -> int:
    while True:
        candidate = chance.randrange(size - size // 20, size + size // 20) | 1
        if all(pow(base, candidate - 1, candidate) == 1 for base in (2, 3, 5, 7)):
            return candidate
