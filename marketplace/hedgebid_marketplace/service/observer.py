"""Hooks for metrics."""

from hedgebid_broker.protocol.messages import Message
from hedgebid_marketplace.task import Task


class Observer:
    """Called on the event loop, so every method must be quick. Tasks are for reading only."""

    def heard(self, message: Message) -> None:
        """A well-formed message from an agent, which may be a repeat."""

    def sent(self, message: Message, lateness: float | None) -> None:
        """`lateness` is given for the first copy of each hire and cancel, in seconds."""

    def refused(self, code: str) -> None:
        """A message was not acted on, whether or not its sender was told."""

    def solved(self, task: Task, seconds: float) -> None:
        """A round of its auction. A plan that was reused took no time."""

    def settled(self, task: Task) -> None:
        """A task's receipt is stored. Called once for each task."""
