"""Answers to providers that hold no hire, so that they stop asking."""

from hedgebid_broker.protocol.messages import (
    Bid,
    Cancel,
    Failure,
    Message,
    Release,
    Result,
    Started,
)


def answer_stranger(message: Message, skill: str, epoch: int) -> Cancel | Release | None:
    if isinstance(message, Bid):
        return Release(task=message.task, skill=skill, epoch=epoch)
    if isinstance(message, Started | Result | Failure):
        return Cancel(task=message.task, skill=skill, epoch=epoch, reason="unknown", void=True)
    return None
