"""The interface of all planners."""

from abc import ABC, abstractmethod

from ..fields import Floats
from ..problem import Problem, Schedule


class OutOfReach(ValueError):
    """The chosen planner cannot solve this market. The message names one that can."""


class Planner(ABC):
    """Plans one market at any costs, since payments ask what other bids would have led to."""

    truthful = True
    """Whether the planner aims at the best plan. If not, its plan is never second-guessed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def plan(self, costs: Floats, near: Schedule | None = None) -> Schedule:
        """The plan of least loss. `near` is a good plan for similar costs, to start from."""
