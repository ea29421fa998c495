"""What a consumer asks for, checked before anything is sent."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from pydantic import ValidationError

from hedgebid_agents import tracing
from hedgebid_agents.ids import new_id
from hedgebid_agents.values import Codec, codec_for, payload_of
from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol import features
from hedgebid_broker.protocol.messages import Mechanism, Submit, TaskTerms, explain
from hedgebid_broker.protocol.messages.terms import MAX_CURVE_POINTS, Curve
from hedgebid_broker.protocol.topics import check_id


class Terms(TypedDict, total=False):
    """The keyword arguments of `Consumer.outsource` and its relatives.

    A term that is left out, or None, takes the default that the operator set for the skill.
    """

    value: float | None
    """What a result by the deadline is worth to you. Needed unless the skill has a default."""
    deadline: float | None
    """Seconds from now. Needed unless the skill has a default."""
    max_price: float | None
    """The most one hire is paid. An auction needs it unless the operator set a cost prior."""
    budget: float | None
    """The most all hires together are paid. An auction makes `budget // max_price` at most."""
    delay_cost: float | None
    """Value lost for each second of waiting, down to 0."""
    value_curve: Sequence[Sequence[float]] | None
    """Pairs of seconds and the share of `value` that a result then has. Not with `delay_cost`."""
    haste: float | None
    """At posted prices, in place of `delay_cost`: what a typical run's wait costs, in backups."""
    mechanism: Mechanism | None
    """`wgpa` (an auction with timed backups), `posted` (bids are prices), `single` or
    `simultaneous`."""
    only: Collection[str] | None
    """No other providers take part."""
    exclude: Collection[str] | None
    """These providers take no part."""
    requires: Mapping[str, str | int | bool] | None
    """Only providers that have each of these tags, with an equal value, take part."""
    check: Callable[[Any], object] | None
    """A function of the result, async or blocking. A false answer or an error refuses it."""
    check_timeout: float
    """Seconds (5) after which a result with no verdict is refused."""
    description: str | None
    """Public text for providers to bid on."""
    task_class: str | None
    """Durations are learned apart for each class."""
    size: float | None
    """What a standing bid's rate is multiplied by. By default the payload's bytes."""
    window: float | None
    """The longest wait for bids, in seconds."""
    max_silence: float | None
    """The longest pause between two chunks of a stream, in seconds (30)."""
    max_duration: float | None
    """The longest time from a stream's first chunk to its last, in seconds (3600)."""
    fallback: Mapping[str, Any] | None
    """Terms that hold where neither this call nor the skill's defaults give one."""
    task_id: str | None
    """The same id again, from any process of the account, gets the same outcome, unpaid."""
    chain: str | None
    """The chain that this task is a step of, so that the operator sees the steps together."""
    trace: Mapping[str, str] | None
    """W3C trace headers. By default those of OpenTelemetry's current span."""


_KNOWN = frozenset(Terms.__annotations__) | frozenset(TaskTerms.model_fields)
_FEATURE_OF_TERM = {
    "delay_cost": features.FALLING_VALUE,
    "value_curve": features.FALLING_VALUE,
    "haste": features.FALLING_VALUE,
    "only": features.FILTERS,
    "exclude": features.FILTERS,
    "requires": features.FILTERS,
    "size": features.LISTINGS,
    "fallback": features.DEFAULTS,
    "stream": features.STREAMS,
    "max_silence": features.STREAMS,
    "max_duration": features.STREAMS,
    "detach": features.DETACH,
    "chain": features.INQUIRIES,
}
_ANY = codec_for(Any)
_AT_ONCE = 1e-6


@dataclass(frozen=True, slots=True)
class Request:
    """A task that is ready to be sent, and what its consumer does with a result."""

    skill: str
    submit: Submit
    returns: Codec
    check: Callable[[Any], object] | None
    named: bool
    """Whether the caller chose the task id, and so can come back for the task."""


def make_request(
    skill: str,
    payload: Any,
    returns: Any,
    terms: Terms,
    *,
    progress: bool = False,
    stream: bool = False,
    detach: bool = False,
) -> Request:
    """Raises ValueError for a bad value, and TypeError for a bad argument."""
    check_id(skill, "the skill")
    if not _KNOWN.issuperset(terms):
        raise TypeError(f"unexpected keyword argument {min(terms.keys() - _KNOWN)!r}")
    fields: dict[str, Any] = dict(terms)
    task_id = fields.pop("task_id", None)
    fields["task"] = new_id() if task_id is None else check_id(task_id, "the task id")
    if fields.get("task_class") is not None:
        check_id(fields["task_class"], "the task class")
    for name in ("only", "exclude"):
        if isinstance(fields.get(name), str):
            fields[name] = (fields[name],)
    fallback = fields.get("fallback")
    if isinstance(fallback, Mapping) and (unknown := fallback.keys() - TaskTerms.model_fields):
        raise ValueError(f"fallback: {min(unknown)!r} is not a term that can have a default")
    codec = _ANY if returns is None else codec_for(returns)
    check = fields.pop("check", None)
    check_timeout = fields.pop("check_timeout", 5)
    if check is not None:
        _check_the_check(check, stream, detach)
    # A result of the wrong type is refused like any other, so that the backups still run.
    if not (stream or detach) and (check is not None or not codec.takes_anything):
        if check_timeout is None:
            raise ValueError("check_timeout must be a number of seconds")
        fields["check_timeout"] = check_timeout
    if "trace" in fields:
        fields["trace"] = tracing.context_of(fields["trace"] or {})
    try:
        fields["payload"] = payload_of(payload)
    except ValueError as error:
        raise ValueError(f"the payload {error}") from None
    try:
        submit = Submit(progress=progress, stream=stream, detach=detach, **fields)
    except ValidationError as error:
        raise ValueError(explain(error)) from None
    return Request(skill, submit, codec, check, task_id is not None)


def _check_the_check(check: object, stream: bool, detach: bool) -> None:
    if not callable(check):
        raise TypeError("check must be a function that takes a result and returns True or False")
    if detach:
        raise ValueError(
            "check cannot go with detach, since nobody is there to give a verdict: "
            "look at the result after `fetch`"
        )
    if stream:
        raise ValueError(
            "check cannot go with a stream, whose first chunk decides the winner: "
            "look at the chunks as they come"
        )


def check_supported(terms: TaskTerms, supported: frozenset[str]) -> None:
    """Raises Refused for a term that this market would ignore, or could not read."""
    if supported.issuperset(features.OF_AUCTIONEER):
        return
    for term, feature in _FEATURE_OF_TERM.items():
        given = getattr(terms, term, None)
        if feature not in supported and (given or (term == "only" and given is not None)):
            raise unsupported(term)
    if terms.mechanism == "posted" and features.POSTED not in supported:
        raise unsupported("the mechanism posted")
    if features.DEFAULTS not in supported:
        for term in ("value", "deadline"):
            if getattr(terms, term) is None:
                raise Refused("missing_term", f"give a {term}: this market has no defaults")


def unsupported(what: str) -> Refused:
    """The error for something that an older market cannot do."""
    return Refused(
        "unsupported",
        f"this market does not support {what}: do without, or ask the operator to upgrade it",
    )


def late_copy(submit: Submit, late: float) -> Submit:
    """The same terms, for a market that first hears of the task `late` seconds after its start."""
    changes: dict[str, Any] = {}
    if submit.deadline is not None:
        # Even past the deadline: only the market can say whether an earlier copy arrived.
        changes["deadline"] = max(submit.deadline - late, 0.001)
    if submit.delay_cost and submit.value is not None:
        changes["value"] = max(submit.value - submit.delay_cost * late, 0)
    if submit.value_curve:
        changes["value_curve"] = _from_then_on(submit.value_curve, late)
    return submit.model_copy(update=changes)


def _from_then_on(curve: Curve, late: float) -> Curve:
    past = [(0.0, 1.0), *(point for point in curve if point[0] <= late + _AT_ONCE)]
    ahead = tuple((at - late, share) for at, share in curve[len(past) - 1 :])
    at, share = past[-1]
    if ahead:
        to_go, next_share = ahead[0]
        share -= (share - next_share) * max(late - at, 0) / (late - at + to_go)
        share = max(share, next_share)
    # A curve starts from the share 1, so what is already lost goes in its first instant.
    return ahead if len(ahead) == MAX_CURVE_POINTS else ((_AT_ONCE / 2, share), *ahead)
