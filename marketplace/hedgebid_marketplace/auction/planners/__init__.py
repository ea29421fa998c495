"""The planners, by the names that users choose them with."""

from .base import Planner
from .fast import Fast

PLANNERS: dict[str, type[Planner]] = {"auto": Fast, "fast": Fast}
