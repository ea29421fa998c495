"""Chains: tasks that feed one another, under one value, deadline and budget."""
