import json
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._markets import AsJson, File, Mechanism, Planner, output, read, solving

_FIGURES = (".png", ".svg", ".pdf")


def command(
    file: File,
    as_json: AsJson = False,
    planner: Planner = "auto",
    mechanism: Mechanism = "wgpa",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the plan: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Plan and price an auction from a market file. No broker is needed.

    A market looks like this:

    \b
    {"value": 4, "deadline": 1, "providers": [
      {"id": "a", "bid": 0.1,
       "cost_prior": {"kind": "uniform", "low": 0, "high": 1},
       "duration": {"kind": "exponential", "rate": 1}}]}

    Example: hedgebid solve market.json --plot plan.png
    """
    from hedgebid_marketplace.auction import solve
    from hedgebid_marketplace.offline.plan_views import plan_as_text, plot_plan

    if plot and plot.suffix.lower() not in _FIGURES:
        fail(f"cannot draw {plot}: its name must end in one of {', '.join(_FIGURES)}.")
    if plot and not find_spec("matplotlib"):
        fail("--plot needs matplotlib. Install it with: pip install 'hedgebid[plots]'")
    entries = read(file, mechanism)
    if plot and len(entries) > 1:
        fail(f"--plot draws one market, and {file} holds {len(entries)}. Pass one of them.")

    console = output()
    for line, market in entries:
        with solving(file, line):
            solution = solve(market, planner=planner, mechanism=mechanism)
        if as_json:
            print(json.dumps(asdict(solution)), flush=True)
        else:
            if len(entries) > 1:
                console.rule(f"line {line}", align="left")
            posted, ascii_only = mechanism == "posted", console.options.ascii_only
            console.print(plan_as_text(market, solution, posted=posted, ascii_only=ascii_only))
        if plot:
            try:
                plot_plan(market, solution, plot)
            except OSError as error:
                fail(f"cannot write {plot}: {error.strerror}. Choose another path.")
