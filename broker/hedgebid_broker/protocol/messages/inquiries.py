"""Questions that hire nobody, and their answers."""

from typing import Literal, TypeAlias

from hedgebid_broker.protocol.messages.base import Id, Message


class Browse(Message):
    """Ask what is on offer."""

    kind: Literal["browse"] = "browse"
    task: Id
    """Names the question, so that its answer or refusal can be told from others."""


class Catalog(Message):
    """The skills on offer."""

    kind: Literal["catalog"] = "catalog"
    task: Id


Inquiry: TypeAlias = Browse
InquiryAnswer: TypeAlias = Catalog
