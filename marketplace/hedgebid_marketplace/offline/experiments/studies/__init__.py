"""The paper's studies, in its order. Each is a module with ``run(runner) -> Findings``."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hedgebid_marketplace.offline.experiments.findings import Findings
    from hedgebid_marketplace.offline.experiments.runner import Runner

STUDIES = (
    "examples",
    "hundred",
    "flexibility",
    "benchmarks",
    "heuristic",
    "wrong-beliefs",
    "independent",
    "two-populations",
    "multi-modal",
)


def run_study(name: str, runner: "Runner") -> "Findings":
    """Import the study of this name, and run it."""
    findings: Findings = importlib.import_module(f"{__name__}.{name.replace('-', '_')}").run(runner)
    return findings
