import json
from dataclasses import asdict
from typing import Annotated

import typer

from hedgebid.cli._markets import AsJson, File, Mechanism, Planner, output, read, solving


def command(
    file: File,
    as_json: AsJson = False,
    planner: Planner = "auto",
    mechanism: Mechanism = "wgpa",
    steps: Annotated[int, typer.Option(min=1, max=2000, help="Steps in each sweep.")] = 100,
    provider: Annotated[
        list[str] | None, typer.Option(help="Sweep only this provider. Can be repeated.")
    ] = None,
) -> None:
    """Check whether any provider in a market file could gain by lying.

    Sweeps each bid over its prior, and reports the most that a lie gains and the largest rise in
    the hire probability with the bid. Exits with 1 if it finds a fault.

    Example: hedgebid audit market.json --planner paper-heuristic
    """
    from rich.console import Console
    from rich.progress import track

    from hedgebid_marketplace.auction import audit
    from hedgebid_marketplace.offline.plan_views import audits_as_text

    entries = read(file, mechanism)
    console, errors = output(), Console(stderr=True)
    all_passed = True
    for line, market in entries:
        with solving(file, line):
            sweeps = audit(
                market, planner=planner, mechanism=mechanism, steps=steps, providers=provider
            )
            if errors.is_terminal:
                total = len(provider or market.providers)
                audits = list(track(sweeps, "Sweeping bids", total, console=errors, transient=True))
            else:
                audits = list(sweeps)
        passed = all(each.passed for each in audits)
        all_passed &= passed
        if as_json:
            print(
                json.dumps({"passed": passed, "providers": list(map(asdict, audits))}), flush=True
            )
        else:
            if len(entries) > 1:
                console.rule(f"line {line}", align="left")
            console.print(audits_as_text(audits))
    if not all_passed:
        raise typer.Exit(1)
