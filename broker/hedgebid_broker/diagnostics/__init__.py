"""Checks that a broker is reachable and keeps the access rules."""
