"""A handler with its price, its declared duration, and what its listing says."""

import functools
from collections.abc import Awaitable, Callable, Mapping
from types import GenericAlias
from typing import Any, NamedTuple, TypeAlias

from pydantic import TypeAdapter, ValidationError

from hedgebid_agents.link import as_text
from hedgebid_agents.provider.signature import docstring_of, read_signature, schema_of, schema_text
from hedgebid_agents.user_code import UserCode, describe
from hedgebid_agents.values import codec_for
from hedgebid_broker.protocol.messages import MAX_TEXT, Bid, Call, Listing, StandingBid, explain
from hedgebid_broker.protocol.messages.base import MAX_SECONDS
from hedgebid_broker.protocol.messages.terms import MAX_TAGS, Tag, Tags
from hedgebid_broker.protocol.money import MAX_AMOUNT, bid_for_size
from hedgebid_broker.protocol.payload import Payload

Cost: TypeAlias = float | Callable[[Call], float | Awaitable[float | None] | None]
_Declared: TypeAlias = float | Mapping[str, Any] | None
Duration: TypeAlias = _Declared | Callable[[Call], _Declared | Awaitable[_Declared]]
Schema: TypeAlias = Mapping[str, Any] | str | None

_TAGS: TypeAdapter[dict[str, Tag]] = TypeAdapter(Tags)


class Price(NamedTuple):
    """A bid is `cost`, plus `rate` times the size that the task states, or else its bytes."""

    cost: Cost
    rate: float


class Skill:
    """One skill of a provider. `Provider.skill` describes the arguments.

    `price` is None while the bid is withdrawn. Any thread may replace it, so read it once.
    """

    def __init__(
        self,
        name: str,
        handler: Callable[..., Any],
        *,
        cost: Cost,
        rate: float,
        duration: Duration,
        standing: bool,
        posted: bool,
        tags: dict[str, Tag],
        description: str | None,
        payload_schema: Schema,
        result_schema: Schema,
        metered: bool | None,
    ) -> None:
        self.name = name
        self.handler = handler
        self.standing = standing
        self.posted = posted
        self.tags = tags
        if standing and callable(duration):
            raise ValueError("a standing bid is made before any call: give duration as a value")
        self._duration = duration
        self.declared = None if callable(duration) else _bid("a:b", 0, duration).duration
        self.price: Price | None = None
        self.set_price(cost, rate)
        self._takes, gives, self.wants_job, self.is_async, self.yields = read_signature(handler)
        self.metered = self.wants_job if metered is None else metered and self.wants_job
        self._payload = codec_for(self._takes)
        self.result = codec_for(gives)
        self.gives_text_or_bytes = gives in (str, bytes)
        self._whole = gives
        self.empty_result = Payload(type="bytes" if gives is bytes else "text", data="")
        if self.yields and gives not in (str, bytes, Any):
            self._whole = GenericAlias(list, gives)
            self.empty_result = Payload(type="json", data="[]")
        if description is not None and not (
            isinstance(description, str) and len(description) <= MAX_TEXT
        ):
            raise ValueError(f"description must be text of at most {MAX_TEXT:,} characters")
        self._description = docstring_of(handler) if description is None else description
        self._payload_schema = _given_schema(payload_schema, "payload_schema")
        self._result_schema = _given_schema(result_schema, "result_schema")
        self.is_quick: bool | None = None
        """Whether its last hire ended almost at once, if it has had one."""

    def set_price(self, cost: Cost, rate: float) -> None:
        """Raises ValueError for an amount out of range, or a function for a standing bid."""
        if self.standing and callable(cost):
            raise ValueError(
                "a standing bid is made before any call: give cost as a number, with rate for "
                "the task's size, and change it with set_bid"
            )
        self.price = Price(cost if callable(cost) else _amount(cost), _amount(rate, "rate"))

    def admits(self, call: Call) -> bool:
        """Whether it may bid on such a task. A posted price would show the consumer its bid."""
        return self.posted or call.mechanism != "posted"

    @property
    def has_fixed_bid(self) -> bool:
        """Whether a call can be answered without running a function of the user's."""
        return not ((self.price and callable(self.price.cost)) or callable(self._duration))

    def fixed_cost(self, call: Call) -> float | None:
        """What it bids now for this task, or None if it has no such bid."""
        price = self.price
        if price is None or callable(price.cost):
            return None
        return _total(price.cost, price.rate, call)

    async def work_out_bid(self, call: Call, code: UserCode) -> Bid | None:
        """Run the user's functions. Raises what they raise, and ValueError for a bad answer."""
        price, duration = self.price, self._duration
        if price is None:
            return None
        asked = await code.call(price.cost, call) if callable(price.cost) else price.cost
        if asked is None or (cost := _total(_amount(asked), price.rate, call)) is None:
            return None
        declared = await code.call(duration, call) if callable(duration) else duration
        return _bid(call.task, cost, declared)

    def read_payload(self, payload: Payload) -> Any:
        """The handler's argument. Raises ValueError, saying why the payload does not fit."""
        try:
            return self._payload.read(payload)
        except ValueError as error:
            raise ValueError(f"the payload {error}") from None
        except Exception as error:  # From a validator in the user's model.
            raise ValueError(f"the payload could not be read: {describe(error)}") from None

    def listing(self, sequence: int, places: int) -> Listing:
        price, bid = self.price, None
        if price is not None and not callable(price.cost):
            bid = StandingBid(base=price.cost, rate=price.rate, duration=self.declared)
        payload_schema, result_schema = self._schemas
        return Listing(
            sequence=sequence,
            places=places,
            standing=bid if self.standing else None,
            usual=None if self.standing else bid,
            called=not self.standing and price is not None,
            posted=self.posted,
            tags=self.tags,
            description=as_text(self._description) if self._description else None,
            payload_schema=payload_schema,
            result_schema=result_schema,
        )

    @functools.cached_property
    def _schemas(self) -> tuple[str | None, str | None]:
        return (
            self._payload_schema or schema_of(self._takes, "validation"),
            self._result_schema or schema_of(self._whole, "serialization"),
        )


def check_tags(tags: Mapping[str, Tag] | None) -> dict[str, Tag]:
    """Raises ValueError, naming the tag, for any that the market would not take."""
    try:
        given = {} if tags is None else dict(tags) if isinstance(tags, Mapping) else tags
        return _TAGS.validate_python(given, strict=True)
    except ValidationError as error:
        raise ValueError(
            f"tags must map up to {MAX_TAGS} names (letters, digits, '_' or '-') to short text, "
            f"whole numbers or booleans ({explain(error)})"
        ) from None


def _given_schema(schema: Schema, what: str) -> str | None:
    try:
        return None if schema is None else schema_text(schema)
    except ValueError as error:
        raise ValueError(f"{what} {error}") from None


def _total(cost: float, rate: float, call: Call) -> float | None:
    size = call.payload_size if call.size is None else call.size
    if not (rate and size):
        return cost
    total = bid_for_size(cost, rate, size)
    return total if total <= MAX_AMOUNT else None


def _amount(value: Any, what: str = "cost") -> float:
    if not isinstance(value, bool):
        try:
            return StandingBid(base=value).base
        except ValidationError:
            pass
    raise ValueError(f"{what} must be a number from 0 to {MAX_AMOUNT:,}, not {value!r:.40}")


def _bid(task: str, cost: float, duration: Any) -> Bid:
    cause = ""
    if not isinstance(duration, bool):
        try:
            declared = dict(duration) if isinstance(duration, Mapping) else duration
            return Bid(task=task, cost=cost, duration=declared)
        except ValidationError as error:
            cause = f" ({explain(error)})" if isinstance(duration, Mapping) else ""
    raise ValueError(
        f"duration must be a number of seconds above 0 and up to {MAX_SECONDS:,}, or a "
        f"distribution as in a market file, not {duration!r:.80}{cause}"
    )
