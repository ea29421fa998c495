"""Watching a live market, recording it, and replaying the recording."""
