"""The planners, by the names that users choose them with."""

from .auto import Auto
from .base import Planner
from .branch_and_bound import BranchAndBound
from .exact import Exact
from .fast import Fast
from .paper_heuristic import PaperHeuristic

PLANNERS: dict[str, type[Planner]] = {
    "auto": Auto,
    "exact": Exact,
    "fast": Fast,
    "branch-and-bound": BranchAndBound,
    "paper-heuristic": PaperHeuristic,
}
