"""Plans and audits, drawn for people: as text for a terminal, or as a figure."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rich.console import Group
from rich.table import Table
from rich.text import Text

from hedgebid_marketplace.auction import Audit, Market, Solution
from hedgebid_marketplace.auction.fields import Floats
from hedgebid_marketplace.auction.scoring import still_waiting

_TIMELINE_WIDTH = 24
_SHADES = "·░▒▓█"
_ASCII_SHADES = ".:=*#"


def plan_as_text(
    market: Market, solution: Solution, *, posted: bool = False, ascii_only: bool = False
) -> Group:
    """A table of the hires with a timeline. `posted` says which rule the budget followed."""
    heading = Text(
        f"Value {market.value:g}{_fall(market)}, deadline {market.deadline:g}: "
        f"the plan uses {len(solution.plan)} of {len(market.providers)} providers."
    )
    notes = [Text(note) for note in _notes(market, solution, posted)]
    if not solution.plan:
        return Group(heading, *notes)

    span = _span(market, solution)
    edges = np.linspace(0, span, _TIMELINE_WIDTH + 1)
    waiting = 1 - _success_by(market, solution, edges[:-1])
    shades = _ASCII_SHADES if ascii_only else _SHADES
    bar = "".join(shades[round(chance * (len(shades) - 1))] for chance in waiting)
    bids = {bidder.id: bidder.bid for bidder in market.providers}
    table = _table("start", "hired", "bid", "payment")
    table.add_column(f"0{f'{span:.4g}':>{_TIMELINE_WIDTH - 1}}", no_wrap=True)
    for hire in solution.plan:
        column = min(int(hire.start / span * _TIMELINE_WIDTH), _TIMELINE_WIDTH - 1)
        table.add_row(
            Text(_printable(hire.provider)),
            f"{hire.start:.4g}",
            _percent(hire.hire_probability),
            f"{bids[hire.provider]:.4g}",
            f"{hire.payment:.4g}",
            Text(" " * column + bar[column:]),
        )
    totals = Text(
        f"Success {_percent(solution.success_probability)}, "
        f"expected spend {solution.expected_spend:.4g}.\n"
        f"Expected revenue {solution.expected_revenue:.4g}, "
        f"virtual surplus {solution.virtual_surplus:.4g}.\n"
        "Bars fade as it gets likelier that a result has arrived."
    )
    return Group(heading, "", table, "", totals, *notes)


def audits_as_text(audits: Sequence[Audit]) -> Group:
    """A table of what each provider could gain by lying, and a verdict."""
    table = _table("most gained", "by", "largest rise", "between bids", "")
    for each in audits:
        lied, rose = each.gain > 1e-9 * each.lie + 1e-15, each.rise > 1e-9
        table.add_row(
            Text(_printable(each.provider)),
            f"{each.gain:.2g}" if lied else "0",
            f"bid {each.lie:.4g} at cost {each.cost:.4g}" if lied else "",
            f"{each.rise:.2g}" if rose else "0",
            f"{each.rise_from:.4g}, {each.rise_to:.4g}" if rose else "",
            "ok" if each.passed else Text("FAULT", style="bold red"),
        )
    faults = sum(not each.passed for each in audits)
    verdict = (
        f"Not truthful for {faults} of {len(audits)} providers."
        if faults
        else "No fault found: no lie gains more than 0.1% of a prior's range, "
        "and no higher bid adds more than 0.01 to a hire probability."
    )
    return Group(table, "", Text(verdict))


def plot_plan(market: Market, solution: Solution, path: Path) -> None:
    """Write the figure in the format that the suffix of `path` names. Needs matplotlib."""
    from matplotlib.figure import Figure

    hires, span = solution.plan, _span(market, solution) or 1.0
    rows = max(len(hires), 1)
    figure = Figure(figsize=(8, 3.2 + 0.35 * rows), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[0.3 + 0.35 * rows, 2])
    top.barh(
        range(len(hires)),
        [span - hire.start for hire in hires],
        left=[hire.start for hire in hires],
        color=[(0.12, 0.47, 0.71, 0.15 + 0.85 * hire.hire_probability) for hire in hires],
    )
    names = [_printable(hire.provider)[:40] for hire in hires]
    top.set_yticks(range(len(hires)), names, parse_math=False)
    top.secondary_yaxis("right").set_ticks(
        range(len(hires)),
        [f"{_percent(hire.hire_probability)} hired, paid {hire.payment:.3g}" for hire in hires],
    )
    top.invert_yaxis()
    top.set_title(
        f"Success {_percent(solution.success_probability)}, "
        f"expected spend {solution.expected_spend:.4g} of a value of {market.value:g}"
    )
    times = np.linspace(0, span, 1000)
    bottom.plot(times, _success_by(market, solution, times))
    if worth := market.worth():
        bottom.plot(times, worth.at(times), linestyle="--", label="share of the value left")
        bottom.legend()
    for hire in hires:
        bottom.axvline(hire.start, color="grey", linewidth=0.7, linestyle=":")
    bottom.set(xlim=(0, span), ylim=(0, 1.02), ylabel="chance of a result")
    bottom.set_xlabel(f"time (deadline {market.deadline:g})")
    figure.savefig(path, dpi=150, bbox_inches="tight")


def _fall(market: Market) -> str:
    if (worth := market.worth()) is None:
        return ""
    last = int((worth.shares == worth.shares[-1]).argmax())
    return f" falling to {market.value * worth.shares[last]:.4g} at {worth.times[last]:.4g}"


def _success_by(market: Market, solution: Solution, times: Floats) -> Floats:
    return 1 - still_waiting(market, {hire.provider: hire.start for hire in solution.plan}, times)


def _table(*figures: str) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column("provider", overflow="fold")
    for heading in figures:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def _notes(market: Market, solution: Solution, posted: bool) -> list[str]:
    notes = []
    bidders = [each for each in market.providers if not each.running]
    if over := sum(each.bid > each.cost_prior.high for each in bidders if each.cost_prior):
        notes.append(f"Left out for bidding above the prior's top: {over}.")
    cap = market.max_hires if posted else market.hire_cap
    if cap is not None and cap < len(bidders):
        notes.append(f"Hires are capped at {cap} by {'' if posted else 'the budget or '}max_hires.")
    if posted and market.budget is not None:
        notes.append(f"The planned prices add up to at most the budget, {market.budget:g}.")
    if not solution.plan and cap != 0:
        notes.append("Nobody is worth hiring.")
    notes.append(
        "The plan is proven optimal."
        if solution.optimal
        else "The plan is the best found; it is not proven optimal."
    )
    if not solution.truthful:
        notes.append("This method is not truthful: a provider may gain by lying.")
    return notes


def _span(market: Market, solution: Solution) -> float:
    """The deadline, or less where nearly everything happens long before it."""
    spans = market.deadline * 0.5 ** np.arange(40)
    last_start = max((hire.start for hire in solution.plan), default=market.deadline)
    settled = _success_by(market, solution, spans) >= 0.999 * solution.success_probability
    halvings = int((settled & (spans > last_start)).sum()) - 1
    return float(spans[halvings if 2 <= halvings < len(spans) - 1 else 0])


def _percent(chance: float) -> str:
    if 0 < chance < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 < chance < 1 else f"{chance:.1%}"


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)
