"""The side that outsources. `agent` is its public face, and `task` tells one task's course."""
