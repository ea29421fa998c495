"""Seeded, parallel comparisons of mechanisms on random markets. See docs/evaluation.md."""

from hedgebid_marketplace.offline.experiments import BENCHMARKS, Estimate, Results, compare

__all__ = ["BENCHMARKS", "Estimate", "Results", "compare"]
