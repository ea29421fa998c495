"""Proven best plans, for exponential durations and for small markets of stepwise ones."""

import math
from functools import cached_property

import numpy as np

from ..fields import Floats, Ints
from ..kernels.events import search_events
from ..kernels.subsets import search_subsets
from ..problem import TIME_TOLERANCE, Schedule
from .base import Near, OutOfReach, Planner
from .exponential import FREE, contenders, timed
from .lattice import common_step
from .single import Single

MAX_CONTENDERS = 22
MAX_PLANS = 50_000_000
# An instant result cannot prevent a hire made at that same instant, only one made this much later.
_INSTANT = 1e-9


class Exact(Planner):
    """Proves its plan best, or refuses the market at once."""

    def plan(self, costs: Floats, near: Near | None = None) -> Schedule:
        if schedule := self.plan_within(costs, MAX_CONTENDERS, MAX_PLANS):
            return schedule
        problem = self.problem
        if problem.running:
            reach = "takes no running hires"
        elif problem.jumps is None and (problem.worth or problem.budget < math.inf):
            reach = "needs discrete durations for a falling value or a binding posted budget"
        elif problem.rates is not None:
            reach = f"takes up to {MAX_CONTENDERS} providers that have a chance of being hired"
        elif problem.jumps is not None:
            reach = "takes discrete markets up to about 6 providers on 16 time steps"
        else:
            reach = "needs durations that are all discrete, or all exponential and sure to finish"
        raise OutOfReach(f"the planner 'exact' {reach}. Use the planner 'fast'.")

    def plan_within(self, costs: Floats, max_contenders: int, max_plans: int) -> Schedule | None:
        """The best plan, or None at once if the search would be larger than the limits."""
        problem = self.problem
        if problem.running:
            return None
        if problem.cap == 1:
            return self._single.plan(costs)
        if problem.rates is not None:
            return self._over_subsets(problem.rates, costs, max_contenders)
        if problem.jumps is not None:
            return self._over_events(problem.jumps, costs, max_plans)
        return None

    def _over_subsets(self, rates: Floats, costs: Floats, limit: int) -> Schedule | None:
        problem = self.problem
        ranked = contenders(problem, rates, costs)
        # Where the cap leaves room for all, free providers simply start at once.
        free = int(np.count_nonzero(costs[ranked] == 0)) if len(ranked) <= problem.cap else 0
        searched = ranked[free:]
        if len(searched) > limit:
            return None
        order = np.empty(len(searched), np.int64)
        hires = search_subsets(
            rates[searched],
            costs[searched] + FREE,
            problem.value,
            float(rates[ranked[:free]].sum()) if free else 0.0,
            problem.cap,
            order,
        )
        whole = np.concatenate([ranked[:free], searched[order[:hires]]])
        return timed(problem, rates, costs, whole, proven=True)

    def _over_events(self, jumps: list[Floats], costs: Floats, limit: int) -> Schedule | None:
        problem = self.problem
        useful = problem.worth_hiring(costs).tolist()
        cap = min(problem.cap, len(useful))
        if not cap:
            return problem.at_once([], proven=True)
        if self._count_plans([len(jumps[provider]) for provider in useful], cap) > limit:
            return None
        barred = np.full(problem.size, np.inf)
        barred[useful] = costs[useful]
        result = np.empty((2, problem.size))
        lags, levels, offsets = self._staircases
        failure, loss = search_events(
            lags,
            levels,
            offsets,
            problem.weights,
            barred,
            self._curve,
            problem.budget,
            cap,
            TIME_TOLERANCE,
            result,
        )
        return Schedule(result[0], result[1], failure, loss - result[1] @ costs, proven=True)

    @cached_property
    def _single(self) -> Single:
        return Single(self.problem)

    @cached_property
    def _curve(self) -> Floats:
        times, shares = self.problem.worth or ([0.0], np.ones(1))
        return np.array([[*times, 2.0], self.problem.value * np.append(shares, shares[-1])])

    def _count_plans(self, jump_counts: list[int], cap: int) -> float:
        """A bound on the search, from the size of the input alone."""
        providers = len(jump_counts)
        by_events, orders, moments = 0.0, 1.0, 1
        for hires, count in enumerate(sorted(jump_counts, reverse=True)[: min(cap, 12)]):
            orders *= (providers - hires) * moments
            by_events += orders
            moments += count
        if by_events > 1000 and self._slots:
            on_lattice = sum(
                math.comb(providers, hires) * float(self._slots**hires - (self._slots - 1) ** hires)
                for hires in range(1, min(cap, 12) + 1)
            )
            by_events = min(by_events, on_lattice)
        if self.problem.worth:
            # Each plan is then played out to its end.
            by_events *= min(moments, self._slots or moments) / 4 + 1
        return by_events * len(self.problem.weights) if cap <= 12 else math.inf

    @cached_property
    def _slots(self) -> int | None:
        jumps = self.problem.jumps or []
        if any(len(times) > 64 or not times.all() for times in jumps):
            return None
        step = common_step(jumps, finest=1 / 64.5)
        return math.ceil(1 / step - 1e-9) if step else None

    @cached_property
    def _staircases(self) -> tuple[Floats, Floats, Ints]:
        lags, levels = [], []
        for provider, times in enumerate(self.problem.jumps or []):
            padded = np.concatenate([[0], times, [np.inf]])
            levels.append(self.problem.survival_of(provider, padded))
            levels[-1][:, 0] = 1
            padded[1:] = np.maximum(padded[1:], _INSTANT)
            lags.append(padded)
        offsets = np.cumsum([0, *map(len, lags)], dtype=np.int64)
        return np.concatenate(lags), np.concatenate(levels, axis=1), offsets
