"""The rules of one auction, fixed from the consumer's terms and the operator's settings."""

from difflib import get_close_matches
from typing import Any

from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol.messages import Rules, Submit, TaskTerms
from hedgebid_broker.protocol.money import MAX_PRICE, millionths_down
from hedgebid_marketplace.service.dispatch.roster import Audience, Roster
from hedgebid_marketplace.settings import Settings, SkillSettings
from hedgebid_marketplace.task import Task

# A deposit must cover the most that a task can spend, so a task without a budget needs some cap.
HIRES_WITHOUT_BUDGET = 3
_TASKS_TO_A_DEPOSIT = 20
_WINDOW_SHARE = 0.2  # of the deadline, at most, unless the consumer chose the window
_SHORTEST_WINDOW = 0.01
_WAYS_TO_FALL = ("delay_cost", "value_curve")


def rules_for(
    submit: Submit, skill: str, settings: Settings, roster: Roster, settling: float
) -> tuple[Rules, TaskTerms]:
    """The rules, and the terms with their defaults. Raises Refused.

    `settling` is how much longer providers may take to be heard, after an outage or a lag.
    """
    _check_payload(submit, settings)
    skill_settings = settings.skill(skill)
    defaults = _defaults(submit, skill_settings)
    terms = submit.model_copy(update=defaults) if defaults else submit
    if terms.value is None or terms.deadline is None:
        missing = "value" if terms.value is None else "deadline"
        raise Refused(
            "missing_term",
            f"give a {missing}: the operator has set no default {missing} for {skill!r}",
        )
    mechanism = terms.mechanism or "wgpa"
    audience = roster.audience(skill, terms, posted=mechanism == "posted")
    budget = None if terms.budget is None else millionths_down(terms.budget)
    max_hires = None
    if mechanism == "posted":
        limits = (terms.max_price, terms.budget, terms.value, MAX_PRICE)
        max_price = millionths_down(min(limit for limit in limits if limit is not None))
        if budget is None and settings.require_deposits:
            size = submit.payload.size if submit.size is None else submit.size
            budget = _budget_at_posted_prices(audience, size, max_price)
    else:
        max_price = _max_price(terms, skill, skill_settings)
        if max_price and budget is not None:
            max_hires = budget // max_price
        elif max_price and settings.require_deposits:
            max_hires = min(HIRES_WITHOUT_BUDGET, len({name for name, _ in audience.admitted}) or 1)
        budget = None
    window = terms.window or min(settings.window, terms.deadline * _WINDOW_SHARE)
    window = max(_SHORTEST_WINDOW, min(window, terms.deadline / 2))
    # Live providers that are all silent are more likely behind a backlog than gone.
    patience = max(window, settling, settings.confirm_timeout if audience.expected else 0)
    unknown = not roster.sellers(skill)
    rules = Rules(
        mechanism=mechanism,
        max_price=max_price,
        max_hires=max_hires,
        budget=budget,
        window=window,
        patience=max(0.0, settling) if audience.ruled_out else patience,
        confirm_timeout=settings.confirm_timeout,
        absence_grace=settings.absence_grace,
        max_result=settings.max_payload,
        expected=audience.expected,
        direct=audience.direct,
        ruled_out=audience.ruled_out,
        nearest=next(iter(get_close_matches(skill, roster.skills(), 1)), None) if unknown else None,
        defaults=TaskTerms(**defaults) if defaults else None,
        value_stated=submit.value is not None or skill_settings.value is not None,
    )
    return rules, terms


def fits_any_deposit(task: Task) -> bool:
    """Whether the task's budget was only a guess, made before its posted prices were known."""
    request, rules = task.request, task.rules
    unlimited = request.budget is None and request.max_price is None
    return rules.mechanism == "posted" and unlimited and bool(rules.expected)


def within_funds(rules: Rules, funds: int) -> Rules:
    """The rules of such a task, with a budget that leaves most of the deposit to others."""
    budget = funds // _TASKS_TO_A_DEPOSIT
    return rules.model_copy(update={"budget": budget, "max_price": min(rules.max_price, budget)})


def _check_payload(submit: Submit, settings: Settings) -> None:
    if submit.payload.size > settings.max_payload:
        raise Refused(
            "too_large",
            f"the payload has {submit.payload.size} bytes and the limit is {settings.max_payload}: "
            "send a reference to the data, or ask the operator to raise max_payload",
        )
    if not submit.payload.is_readable:
        raise Refused("malformed", "the payload's data is not valid base64")
    if submit.check_timeout and (submit.stream or submit.detach):
        which = "streamed" if submit.stream else "detached"
        raise Refused("malformed", f"the result of a {which} task cannot be checked")


def _defaults(submit: Submit, settings: SkillSettings) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for layer in (settings, submit.fallback):
        if layer is None or not layer.model_fields_set:
            continue
        # The two say one thing, so whoever gives either has the say over both.
        falls = any(getattr(submit, way) is not None or way in found for way in _WAYS_TO_FALL)
        for name in layer.model_fields_set & TaskTerms.model_fields.keys():
            open_ = getattr(submit, name) is None and not (falls and name in _WAYS_TO_FALL)
            if open_ and (term := getattr(layer, name)) is not None:
                found.setdefault(name, term)
    return found


def _budget_at_posted_prices(audience: Audience, size: float, max_price: int) -> int:
    if audience.expected or not audience.standing:
        return HIRES_WITHOUT_BUDGET * max_price
    prices = [bid.cost for bid in audience.standing.priced(size, max_price).offers.values()]
    return sum(sorted(prices)[-HIRES_WITHOUT_BUDGET:])


def _max_price(terms: TaskTerms, skill: str, settings: SkillSettings) -> int:
    limits: list[float] = [] if terms.max_price is None else [terms.max_price]
    if settings.cost_prior:
        own = (provider.cost_prior for provider in settings.providers.values())
        limits.append(max(prior.high for prior in (settings.cost_prior, *own) if prior))
    if not limits:
        raise Refused(
            "no_max_price",
            f"give a max price: the operator has set no cost prior for {skill!r}, "
            "and a lone bidder is paid up to that price",
        )
    return millionths_down(min(*limits, MAX_PRICE))
