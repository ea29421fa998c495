"""Test providers and consumers at message level, with faults and virtual time."""
