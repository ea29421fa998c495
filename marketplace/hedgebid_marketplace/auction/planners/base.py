"""The interface of all planners."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..fields import Floats
from ..problem import Problem, Schedule


class OutOfReach(ValueError):
    """The chosen planner cannot solve this market. The message names one that can."""


class Near(NamedTuple):
    """A good plan for similar costs, for a search to start from."""

    schedule: Schedule
    stake: float
    """The most that a better plan could change a rent, as a share of the prior's range.

    It is infinite if the new plan may be the one to follow.
    """
    dearer: int | None = None
    """The provider whose cost has risen."""


class Planner(ABC):
    """Plans one market at any costs, since payments ask what other bids would have led to."""

    truthful = True
    """Whether the planner aims at the best plan. If not, its plan is never second-guessed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        """The plan of least loss."""
