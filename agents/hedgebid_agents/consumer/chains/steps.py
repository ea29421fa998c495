"""What a chain is made of, checked before anything is sent."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from hedgebid_broker.protocol.messages import Mechanism
from hedgebid_broker.protocol.messages.inquiries import MAX_BRANCHES, MAX_STEPS
from hedgebid_broker.protocol.messages.terms import Tag
from hedgebid_broker.protocol.topics import check_id

_OWN_TERMS = ("max_price", "mechanism", "task_class", "description", "size")
_SHARED_TERMS = (*_OWN_TERMS, "window", "only", "exclude", "requires", "trace")
_LONGEST_ID = 64


@dataclass(frozen=True)
class Step:
    """One step of a chain, for when a skill's name is not enough.

        Step("ocr", map=split_pages, fan_out=True, check=bool, requires={"region": "eu"})

    The terms `only`, `exclude` and `requires` narrow the chain's. `max_price`, `mechanism`,
    `task_class`, `description` and `size` replace the chain's. Raises ValueError or TypeError for a
    bad argument.
    """

    skill: str
    _: KW_ONLY
    name: str | None = None
    """Names the step in failures and task ids. By default, its skill."""
    map: Callable[[Any], Any] | None = None
    """Makes the payload from the result before. Async or blocking. For a chain to be resumed, it
    must give the same payload again."""
    check: Callable[[Any], object] | None = None
    """Says whether a result is good. After a bad one, the backups run."""
    returns: Any = None
    """The result's type. A result that does not fit is refused."""
    fan_out: bool = False
    """Whether the payload is a list, with a task for each item. The result is then the list of
    their results, in order, and `check` and `returns` are for each item."""
    expected_items: int = 2
    """How long that list is taken to be while earlier steps are planned."""
    concurrency: int = 64
    """The most tasks of a fan-out at once."""
    only: Sequence[str] | None = None
    exclude: Sequence[str] | None = None
    requires: Mapping[str, Tag] | None = None
    max_price: float | None = None
    mechanism: Mechanism | None = None
    task_class: str | None = None
    description: str | None = None
    size: float | None = None

    def __post_init__(self) -> None:
        check_id(self.skill, "the skill")
        if self.name is not None:
            check_id(self.name, "the step's name")
        for argument in ("map", "check"):
            if not (getattr(self, argument) is None or callable(getattr(self, argument))):
                raise TypeError(f"a step's {argument} must be a function of one argument")
        if not isinstance(self.fan_out, bool):
            raise TypeError("fan_out must be True or False: use map to make the list")
        for argument in ("expected_items", "concurrency"):
            count = getattr(self, argument)
            if not (isinstance(count, int) and 1 <= count <= MAX_BRANCHES):
                raise ValueError(f"{argument} must be from 1 to {MAX_BRANCHES:,}, not {count!r}")

    @property
    def label(self) -> str:
        """Its name, or else its skill."""
        return self.name or self.skill


def read_steps(steps: Iterable[str | Step]) -> list[Step]:
    """Raises TypeError or ValueError unless these are 1 to MAX_STEPS names or steps."""
    if isinstance(steps, str | bytes | Step):
        raise TypeError("chain takes a list of steps: put this one in a list, or use outsource")
    found = []
    for step in steps:
        if not isinstance(step, str | Step):
            raise TypeError(f"a step must be a skill's name or a Step, not {step!r:.60}")
        found.append(Step(step) if isinstance(step, str) else step)
        if len(found) > MAX_STEPS:
            raise ValueError(f"a chain has at most {MAX_STEPS} steps")
    if not found:
        raise ValueError("a chain needs at least one step")
    return found


def expected_tasks(step: Step) -> int:
    """How many tasks a step is taken to have before its payload is known."""
    return step.expected_items if step.fan_out else 1


def terms_of(step: Step, chain: Mapping[str, Any]) -> dict[str, Any]:
    """The terms of a step's tasks, except those of value, time and budget.

    Raises ValueError if the step's filters contradict the chain's.
    """
    terms = {name: chain[name] for name in _SHARED_TERMS if chain.get(name) is not None}
    terms |= {name: getattr(step, name) for name in _OWN_TERMS if getattr(step, name) is not None}
    if step.only is not None:
        allowed = terms.get("only")
        terms["only"] = [name for name in _names(step.only) if allowed is None or name in allowed]
        if step.only and not terms["only"]:
            raise ValueError("its `only` has no provider in common with the chain's")
    if step.exclude is not None:
        terms["exclude"] = [*_names(terms.get("exclude", ())), *_names(step.exclude)]
    if step.requires is not None:
        wanted = terms.get("requires", {})
        if any(wanted.get(tag, value) != value for tag, value in step.requires.items()):
            raise ValueError("it requires another value of a tag than the chain does")
        terms["requires"] = {**wanted, **step.requires}
    return terms


def _names(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def task_id_of(*parts: object) -> str:
    """The parts joined by dashes, with a digest in place of the end where that is too long."""
    whole = "-".join(map(str, parts))
    if len(whole) <= _LONGEST_ID:
        return whole
    return f"{whole[: _LONGEST_ID - 21]}-{hashlib.sha256(whole.encode()).hexdigest()[:20]}"
