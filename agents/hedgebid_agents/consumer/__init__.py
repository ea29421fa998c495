"""The agent that outsources tasks."""
