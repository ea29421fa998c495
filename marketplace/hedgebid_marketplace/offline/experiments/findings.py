"""What a study hands to the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from hedgebid_marketplace.offline.experiments.results import Results, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Claim(NamedTuple):
    """One of the paper's figures, beside ours."""

    quantity: str
    paper: str
    ours: str


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What one study adds to the report."""

    title: str
    method: str
    claims: Sequence[Claim]
    figures: Mapping[str, "Figure"]
    """By file name."""
    data: Mapping[str, Sequence[Row]]
    """By file name. These go to CSV files only."""
    tables: Mapping[str, tuple[str, Sequence[Row]]] = field(default_factory=dict)
    """By file name, a caption and rows. These appear in the report too."""


def planner_note(results: Results) -> str:
    """Says how often the local search stood in for an exact planner."""
    unproven = 1 - results.mean("wgpa", "proven").value
    if not unproven:
        return "Every WGPA plan is proven optimal."
    return f"The fast planner stood in for the exact one in {unproven:.1%} of the WGPA plans."
