"""The start times that a search may use. They depend on durations alone, never on bids."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..fields import Floats, Ints
from ..problem import PROBES, Problem
from ..worth import ValueShares
from .delays import LEVEL, Delays, Survivals

_SMOOTH_STEPS = 960
_RUGGED_STEPS = 120
_MIXED_SCALE_STEPS = 15_360
_GRID_SLOTS = 40
_MAX_CELLS = 4_000_000
_MAX_MIXED_SCALE_CELLS = 300_000
_FEW_JUMPS = 12
_LEAST_JUMP = 5e-3
_SETTLED = 1e-6
_NO_JUMPS = np.empty((0, 0), np.int64)
_STEPS_IN_A_RUN = 8
_PROBE_WIDTHS = np.diff(PROBES, prepend=0)


@dataclass(frozen=True)
class Tables:
    """Every provider's survival on a lattice of starts."""

    step: float
    """As a share of the deadline."""
    running: Floats
    missed: Floats
    big_jumps: bool
    """Whether durations have a few large jumps, as opposed to curves or many small ones."""
    next_jump: Ints
    grid: Ints
    stride: int
    delays: Delays


def at_time_zero(problem: Problem) -> Tables:
    """A lattice with one slot, for plans that start every hire at once."""
    missed = problem.misses[:, :, None].copy()
    delays = Survivals(problem, problem.worth).tabulate(1e-9, 0) if problem.worth else LEVEL
    return Tables(1.0, np.ones_like(missed), missed, False, _NO_JUMPS, *_grid(0), delays)


def tabulate(problem: Problem) -> Tables:
    """Choose a lattice that fits the durations and the value's fall."""
    probed, worth = problem.probed, problem.worth
    to_come = probed - probed[:, :, -1:]
    horizon = _horizon(to_come.max(axis=0), problem.cap)
    if worth:
        horizon = min(horizon, _patience(problem, worth))
    rows = problem.rows

    jumps = problem.jumps
    # Many small jumps make a rugged landscape. A search would not find its very top on a fine
    # lattice, and any gap that it leaves is a gain for a liar.
    rugged = jumps is not None and max(map(len, jumps)) > _FEW_JUMPS
    steps = _RUGGED_STEPS if rugged else _SMOOTH_STEPS
    if _mixes_scales(np.einsum("z,zit->it", problem.weights, to_come), horizon / steps):
        finest = _SMOOTH_STEPS if rugged else _MIXED_SCALE_STEPS
        steps = max(min(finest, _MAX_MIXED_SCALE_CELLS // rows), _SMOOTH_STEPS)
    if worth:
        wanted = int(_STEPS_IN_A_RUN * horizon / problem.time_scale)
        steps = max(steps, min(wanted, _MIXED_SCALE_STEPS, _MAX_MIXED_SCALE_CELLS // rows))
    steps = min(steps, max(_MAX_CELLS // rows, _GRID_SLOTS))
    step = horizon / steps
    if jumps is not None and (common := common_step(jumps, finest=step / 2)):
        if any(len(times) and times[0] == 0 for times in jumps):
            # An instant result is seen one step later, so that step should be short.
            common /= max(int(common / step), 1)
        step, steps = common, max(int(min(horizon + common, 1) / common + 1e-9), 1)

    lags = np.arange(steps + 1, dtype=np.float64) * step
    running = problem.survival(lags)
    ends_at_deadline = abs(lags[-1] - 1) < 1e-13
    missed = running[:, :, ::-1].copy() if ends_at_deadline else problem.survival(1 - lags)
    running[:, :, 0] = 1
    if ends_at_deadline:
        # Nobody starts at the deadline, even if a result could come at once.
        missed[:, :, -1] = 1
    grid, stride = _grid(steps)
    delays = Survivals(problem, worth).tabulate(step, steps) if worth else LEVEL
    if problem.is_smooth():
        return Tables(step, running, missed, False, _NO_JUMPS, grid, stride, delays)
    drops = running[:, :, :-1] - running[:, :, 1:]
    if jumps is None:
        # Among curves, a jump is a drop that ends abruptly.
        drops[:, :, :-1] -= 2 * drops[:, :, 1:] + _LEAST_JUMP
        drops[:, :, -1] = 0
    else:
        # Waiting pays only up to a moment at which a result can come, so no other is tried.
        grid = grid[[0, -1]]
    next_jump = _next_jump(np.any(drops > 0, axis=0))
    return Tables(step, running, missed, not rugged, next_jump, grid, stride, delays)


def _next_jump(jumps_after: NDArray[np.bool_]) -> Ints:
    slots = jumps_after.shape[1] + 1
    table = np.full((len(jumps_after), slots), slots, np.int64)
    table[:, :-1] = np.where(jumps_after, np.arange(1, slots), slots)
    return np.minimum.accumulate(table[:, ::-1], axis=1)[:, ::-1].copy()


def common_step(jumps: list[Floats], *, finest: float) -> float | None:
    """The longest step, of at least `finest`, of which every jump is a multiple."""
    step = 0.0
    for times in jumps:
        while len(times):
            stray = times[np.abs(times - np.rint(times / step) * step) > 1e-13] if step else times
            if not len(stray := stray[stray > 0]):
                break
            longest = max(float(stray[-1]), step)
            larger, smaller = float(stray[-1]), step
            while smaller > finest / 2:
                larger, smaller = smaller, abs(math.remainder(larger, smaller))
            if smaller > 1e-10 or larger < finest:
                return None
            # Euclid's remainders gather rounding errors, which one division does not.
            refined = longest / round(longest / larger)
            if refined == step:
                return None
            step = refined
    return step or None


def _horizon(to_come: Floats, cap: int) -> float:
    """Time enough for each hire to wait until the one before has nothing more to deliver."""
    settled = PROBES[(to_come <= _SETTLED).argmax(axis=1)]
    settled.sort()
    return min(1.1 * float(settled[-min(max(cap - 1, 1), 24) :].sum()), 1.0)


def _patience(problem: Problem, worth: ValueShares) -> float:
    """Time enough for each wait that could save more, at any bids, than the delay loses."""
    least_slope = problem.value * worth.least_slope()
    survival = problem.probed
    waited = (survival * _PROBE_WIDTHS).cumsum(axis=2)
    # A wait can save a virtual cost of about twice the money unit. The rest is a margin.
    losses = 8 * np.maximum(survival, survival[:, :, -1:] + 10 * _SETTLED) + least_slope * waited
    best = np.minimum(losses.argmin(axis=2).max(axis=0) + 1, len(PROBES) - 1)
    waits, left = PROBES[best], survival[:, np.arange(problem.size), best].max(axis=0)
    # Once a result is all but certain, no further wait matters. The least sure come first.
    order = (-left).argsort(kind="stable")
    matter = int((left[order].cumprod() > 1e-4).sum())
    total = waits[order[:matter]].sum() + waits[order[matter:]].max(initial=0)
    return min(max(float(total), 4 * problem.time_scale), float(worth.times[-1]))


def _mixes_scales(to_come: Floats, step: float) -> bool:
    """Whether one provider is done within a step or two while another needs the whole deadline."""
    if to_come[:, -3].max() < 0.25:
        return False
    soon = min(int(PROBES.searchsorted(2 * step)), len(PROBES) - 1)
    return bool((to_come[:, 0] - to_come[:, soon]).max() > 0.25)


@lru_cache(maxsize=256)
def _grid(steps: int) -> tuple[Ints, int]:
    """Evenly spread slots, and more of them near 0, where quick providers hand over.

    The last lies past the end, which stops the search's walk along them.
    """
    stride = max(round(steps / _GRID_SLOTS), 1)
    early = stride >> np.arange(1, 12)
    return np.unique(
        np.concatenate([np.arange(0, steps, stride), early, [steps, steps + 1]])
    ), stride
