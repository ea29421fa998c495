"""Questions that hire nobody: what is on offer, and what a task would lead to."""
