"""Questions that hire nobody, and their answers. Repeat a question until it is answered.

`task` names the question, so that its answer or refusal can be told from others. A `browse` goes
on the presence topic. The rest go on a skill's topic, so the broker decides who may ask them.
"""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from hedgebid_broker.protocol.messages.base import Id, Message, Size, Text
from hedgebid_broker.protocol.messages.terms import Curve, Tag, TaskTerms

CATALOG_PAGE = 200
MAX_STEPS = 64
MAX_BRANCHES = 10_000


class Browse(Message):
    """Ask for the names of the skills that have a live provider."""

    kind: Literal["browse"] = "browse"
    task: Id
    after: Id | None = None
    """Only names that sort after this one."""


class Catalog(Message):
    """The answer to a `browse`. It names skills whether or not the account may use them."""

    kind: Literal["catalog"] = "catalog"
    task: Id
    skills: tuple[Id, ...] = ()
    """Sorted."""
    more: bool = False
    """Whether further names follow the last."""
    reached: tuple[Id, ...] = ()
    """Those of `skills` on whose topic this process has just asked something. A broker drops in
    silence what an account may not send, so this tells a forbidden skill from a slow answer."""


class Describe(Message):
    """Ask what a skill does, takes and gives."""

    kind: Literal["describe"] = "describe"
    task: Id


class Description(Message):
    """The answer to a `describe`. Where providers differ, it holds what most of them say."""

    kind: Literal["description"] = "description"
    task: Id
    providers: int
    """How many are live."""
    description: Text | None = None
    payload_schema: str | None = None
    """A JSON Schema, as JSON text."""
    result_schema: str | None = None
    """A JSON Schema, as JSON text."""
    typical_time: float | None = None
    """The median seconds of recent completed tasks, or else of declared durations. Rounded."""
    typical_price: float | None = None
    """The median spend of recent completed tasks. Rounded."""
    tags: dict[Id, tuple[Tag, ...]] = Field(default_factory=dict)
    """The values that each tag has among the live providers."""
    conflicts: tuple[Text, ...] = ()
    """Who disagrees on a schema, and which schemas were left out, for a person."""
    default_value: float | None = None
    """The operator's `value` for a task that gives none."""
    default_deadline: float | None = None
    """The operator's `deadline` for a task that gives none."""


class Enquire(Message, TaskTerms):
    """Ask what a task with these terms would lead to."""

    kind: Literal["enquire"] = "enquire"
    task: Id
    size: Size | None = None
    """What a standing bid's rate is multiplied by. If absent, 0."""
    stream: bool = False


class QuoteMessage(Message):
    """The answer to an `enquire`. It is computed from rounded bids, and binds nobody."""

    kind: Literal["quote"] = "quote"
    task: Id
    success_probability: float = 0
    expected_spend: float = 0
    expected_time: float | None = None
    """Mean seconds to the result, if one comes by the deadline."""
    providers: int = 0
    """How many live providers the terms admit."""
    guessed: int = 0
    """How many of them have no known bid, so that one was guessed."""
    reason: str | None = None
    """Why nobody would be hired, as in an outcome."""
    detail: Text | None = None


class Appraise(Message, TaskTerms):
    """Ask what one step of a chain is worth, for each time at which it could start.

    The value and its curve are those of the step's result, with times from the chain's start.
    """

    kind: Literal["appraise"] = "appraise"
    task: Id
    size: Size | None = None
    branches: Annotated[int, Field(ge=1, le=MAX_BRANCHES)] = 1
    """How many tasks the step runs side by side. It needs all their results."""
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] = 1
    """How many steps share the value and the time. It scales the guess for an unknown provider."""
    blind_to: Annotated[tuple[Id, ...], Field(max_length=MAX_STEPS)] = ()
    """The skills whose auctions will use the answer. Their providers' bids are not read."""


class Appraisal(Message):
    """The answer to an `appraise`. It is computed from rounded bids, and is rounded itself."""

    kind: Literal["appraisal"] = "appraisal"
    task: Id
    surplus: float = 0
    """The expected virtual surplus of the step, if it starts at time 0."""
    surplus_curve: Curve = ()
    """Pairs of a later start and the share of `surplus` that is then left."""
    branch_curve: Curve = ()
    """For branches that start at time 0: pairs of seconds and the share of `value` that one
    branch's result then has, given that it must wait for the others."""
    branch_share: float = 1
    """The share of `value` that `branch_curve` starts from."""
    max_price: float | None = None
    """The most that one hire would be paid, if the terms or the operator limit that."""
    ample_price: float | None = None
    """A price at which every provider would sell, if all their bids are known and may be read."""
    least_price: float | None = None
    """The lowest posted price, rounded, if any is known. Absent for an auction."""
    reason: str | None = None
    """Why the step cannot pay at any time, as in an outcome."""
    detail: Text | None = None


Inquiry: TypeAlias = Browse | Describe | Enquire | Appraise
InquiryAnswer: TypeAlias = Catalog | Description | QuoteMessage | Appraisal
