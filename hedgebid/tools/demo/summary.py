"""The demo's last word: what was won and spent, and by whom."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hedgebid.tools.demo.auctions import Auction
from hedgebid.tools.demo.scenario import VALUE, Scenario


def sights(auctions: list[Auction]) -> dict[str, int]:
    """How often each thing that the demo is meant to show has happened."""
    return {
        "backups hired late": sum(len(auction.hired_late) for auction in auctions),
        "backups never needed": sum(len(auction.never_needed) for auction in auctions),
        "losers cancelled": sum(len(auction.losers) for auction in auctions),
    }


def summarise(console: Console, scenario: Scenario, auctions: list[Auction]) -> None:
    """Print the totals, and a row for each provider."""
    outcomes = [auction.outcome for auction in auctions]
    done = sum(outcome.status == "completed" for outcome in outcomes)
    spent = sum(outcome.spent for outcome in outcomes)
    table = Table("provider", box=None, pad_edge=False, header_style="cyan")
    for heading in ("bid", "hired", "won", "failed", "earned", "profit"):
        table.add_column(heading, justify="right")
    for offer in sorted(scenario.providers, key=lambda offer: offer.cost):
        hires = [h for outcome in outcomes for h in outcome.hires if h.provider == offer.name]
        states = [hire.state for hire in hires]
        earned = sum(hire.payment for hire in hires)
        profit = sum(hire.payment - offer.cost for hire in hires if hire.payment)
        counts = map(str, (len(hires), states.count("won"), states.count("failed")))
        table.add_row(offer.name, f"{offer.cost:.3f}", *counts, f"{earned:.3f}", f"{profit:.3f}")
    console.print(Text("\nSummary", "bold"))
    console.print(f"{done} of {len(outcomes)} tasks on time: worth {done * VALUE}, for {spent:.3f}")
    console.print(", ".join(f"{sight}: {count}" for sight, count in sights(auctions).items()))
    console.print(table)
