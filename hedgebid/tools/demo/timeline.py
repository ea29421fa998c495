"""One auction, drawn for a terminal."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hedgebid.tools.demo.auctions import Auction
from hedgebid_broker.protocol.messages import AwardedHire, HireReport
from hedgebid_marketplace.web.figures import percent

_WIDTH = 20
_MOST_BIDS = 12
_ASCII = str.maketrans("·━✓✗■○", ".=*x|o")
_ENDS = {"won": ("✓", "green"), "cancelled": ("■", "yellow")}
LEGEND = "━ working  ✓ result  ■ cancelled  ✗ failed  ○ planned, never hired"


def drawable(console: Console, words: str) -> str:
    """The words, in ASCII if the terminal can show no more."""
    return words.translate(_ASCII) if console.options.ascii_only else words


def draw(console: Console, number: int, auction: Auction, deadline: float) -> None:
    """Print a task's bids, plan, hires and result."""
    award = auction.sealed.award
    hires = {hire.provider: hire for hire in auction.outcome.hires}
    bars = Table.grid(padding=(0, 1))
    bars.add_column(max_width=16, overflow="fold")
    bars.add_column(width=_WIDTH, no_wrap=True)
    bars.add_column()
    for entry in award.plan:
        if hire := hires.get(entry.provider):
            bar, caption, colour = _hired(auction, hire, deadline)
        else:
            place = _place(auction.sealed.planned_at + entry.start, deadline)
            bar, colour = "·" * place + "○", "bright_black"
            caption = "backup never needed, unpaid" if auction.outcome.winner else "never hired"
        bar = drawable(console, bar.ljust(_WIDTH, "·"))
        bars.add_row(entry.provider, Text(bar, colour), caption)
    bars.add_row("", Text("0" + f"{deadline:.3g} s".rjust(_WIDTH - 1), "bright_black"))

    rows = Table.grid(padding=(0, 1))
    rows.add_column(style="cyan", no_wrap=True)
    rows.add_row("bids", _bids(auction.sealed.bids))
    if award.plan:
        steps = ", ".join(_planned(entry, auction.sealed.planned_at) for entry in award.plan)
        rows.add_row("plan", f"{steps}: {percent(award.success_probability)} on time")
        rows.add_row("hires", bars)
    rows.add_row("result", _result(auction))
    console.print(Text(f"\nTask {number}: {auction.task.title}", "bold"))
    console.print(rows)


def _bids(bids: dict[str, float]) -> str:
    cheapest = sorted(bids, key=bids.__getitem__)
    shown = [f"{name} {bids[name]:g}" for name in cheapest[:_MOST_BIDS]]
    if len(bids) > _MOST_BIDS:
        shown.append(f"and {len(bids) - _MOST_BIDS} more")
    return ", ".join(shown) or "none"


def _planned(entry: AwardedHire, origin: float) -> str:
    when = f"at {origin + entry.start:.2f} s" if entry.start else "now"
    return f"{entry.provider} {when}"


def _hired(auction: Auction, hire: HireReport, deadline: float) -> tuple[str, str, str]:
    mark, colour = _ENDS.get(hire.state, ("✗", "red"))
    first, last = _place(hire.at, deadline), _place(auction.ended_at(hire), deadline)
    role = "backup" if hire in auction.backups else "hired"
    caption = f"{role} at {hire.at:.2f} s, {hire.state}, paid {hire.payment:.3f}"
    return "·" * first + "━" * (last - first) + mark, caption, colour


def _result(auction: Auction) -> str:
    outcome = auction.outcome
    if outcome.winner is None:
        return f"none ({outcome.status}): {outcome.detail}; spent {outcome.spent:.3f}"
    found = auction.task.describe(outcome.result)
    return f"{found} from {outcome.winner} in {outcome.elapsed:.2f} s; spent {outcome.spent:.3f}"


def _place(seconds: float, deadline: float) -> int:
    return min(_WIDTH - 1, int(seconds / deadline * _WIDTH))
