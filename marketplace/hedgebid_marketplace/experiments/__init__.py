"""Seeded, parallel comparisons of mechanisms on random markets. See docs/evaluation.md."""

from hedgebid_marketplace.experiments.comparison import compare
from hedgebid_marketplace.experiments.estimates import Estimate
from hedgebid_marketplace.experiments.mechanisms import BENCHMARKS
from hedgebid_marketplace.experiments.results import Results

__all__ = ["BENCHMARKS", "Estimate", "Results", "compare"]
