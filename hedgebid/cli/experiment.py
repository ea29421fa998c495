"""``hedgebid experiment``: the paper's numerical studies."""

import importlib.util
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hedgebid.cli._exit import fail

if TYPE_CHECKING:
    from hedgebid_marketplace.offline.experiments.runner import Runner


def command(
    name: Annotated[
        str,
        typer.Argument(
            help="all, or one of: examples, hundred, flexibility, benchmarks, heuristic, "
            "wrong-beliefs, independent, two-populations, multi-modal."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The folder for the data, figures and report.")],
    runs: Annotated[int, typer.Option(help="Random markets for each point of a figure.")] = 1000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same results.")] = 0,
    workers: Annotated[
        int | None, typer.Option(help="Processes to use.", show_default="one for each core")
    ] = None,
) -> None:
    """Repeat the paper's studies, and write CSV data, figures and an HTML report.

    Example: hedgebid experiment all --out results --runs 50
    """
    from concurrent.futures.process import BrokenProcessPool

    from hedgebid_marketplace.offline.experiments.runner import Runner
    from hedgebid_marketplace.offline.experiments.studies import STUDIES

    if name not in ("all", *STUDIES):
        fail(f"there is no study {name!r}. Choose all, or one of {', '.join(STUDIES)}.")
    if importlib.util.find_spec("matplotlib") is None:
        fail("the figures need matplotlib. Install it with: pip install 'hedgebid[plots]'")
    try:
        runner = Runner(runs=runs, seed=seed, workers=workers)
    except ValueError as error:
        fail(error)
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
        with runner:
            repeat = f"hedgebid experiment {name} --out DIR --runs {runs} --seed {seed}"
            print(_run(STUDIES if name == "all" else [name], runner, out, repeat))
    except OSError as error:
        fail(f"cannot write to {out}: {error.strerror}. Choose another folder for --out.")
    except BrokenProcessPool:
        fail("a worker process was ended, perhaps for lack of memory. Try fewer --workers.", 1)


def _run(names: Sequence[str], runner: "Runner", out: Path, repeat: str) -> Path:
    import time

    from rich.console import Console
    from rich.progress import Progress

    from hedgebid_marketplace.offline.experiments.report import write_report, write_study
    from hedgebid_marketplace.offline.experiments.studies import run_study

    console = Console(stderr=True)
    finished = {}
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("")
        runner.progress = lambda done, total: progress.update(bar, completed=done, total=total)
        for number, name in enumerate(names, 1):
            started = time.monotonic()
            progress.reset(bar, description=name)
            finished[name] = run_study(name, runner)
            # After every study, so that an interrupted run keeps what it has finished.
            write_study(out, name, finished[name])
            report = write_report(out, finished, command=repeat)
            seconds = time.monotonic() - started
            print(f"[{number}/{len(names)}] {name}: {seconds:.0f} s", file=sys.stderr)
    return report
