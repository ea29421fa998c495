"""The agent that sells skills."""
