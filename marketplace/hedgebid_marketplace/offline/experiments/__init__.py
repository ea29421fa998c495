"""Seeded, parallel comparisons of mechanisms on random markets. See docs/evaluation.md."""

from hedgebid_marketplace.offline.experiments.comparison import compare
from hedgebid_marketplace.offline.experiments.estimates import Estimate
from hedgebid_marketplace.offline.experiments.mechanisms import BENCHMARKS
from hedgebid_marketplace.offline.experiments.results import Results

__all__ = ["BENCHMARKS", "Estimate", "Results", "compare"]
