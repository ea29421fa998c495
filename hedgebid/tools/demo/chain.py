"""The demo's last act: two steps under one value and one deadline."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hedgebid.tools.demo.scenario import MAX_PRICE, VALUE, DemoChain
from hedgebid_agents import Consumer


async def show_chain(console: Console, market: Consumer, chain: DemoChain) -> None:
    """Run the chain, and print a line for each step."""
    console.print(Text(f"\nA chain, within {chain.deadline:g} s in all: {chain.title}", "bold"))
    outcome = await market.chain(
        chain.steps, chain.payload, value=2 * VALUE, deadline=chain.deadline, max_price=MAX_PRICE
    )
    outcome = await outcome.receipt()
    rows = Table.grid(padding=(0, 1))
    rows.add_column(style="cyan", no_wrap=True)
    for step in outcome.steps:
        hired = ", ".join(hire.provider for hire in step.hires) or "nobody"
        ending = step.result if step.status == "completed" else step.status
        rows.add_row(
            step.name, f"{ending} in {step.elapsed:.2f} s; hired {hired}; spent {step.spent:.3f}"
        )
    ending = outcome.result if outcome.status == "completed" else f"none ({outcome.detail})"
    rows.add_row("result", f"{ending} in {outcome.elapsed:.2f} s; spent {outcome.spent:.3f}")
    console.print(rows)
