"""The rules of one auction, fixed from the consumer's terms and the operator's settings."""

from hedgebid_broker.errors import Refused
from hedgebid_broker.protocol.messages import Rules, Submit
from hedgebid_broker.protocol.money import MAX_PRICE, millionths_down
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.settings import Settings, SkillSettings

# A deposit must cover the most that a task can spend, so a task without a budget needs some cap.
HIRES_WITHOUT_BUDGET = 3
_WINDOW_SHARE = 0.2  # of the deadline, at most, unless the consumer chose the window
_SHORTEST_WINDOW = 0.01
_NO_SETTINGS = SkillSettings()


def settings_for(skill: str, settings: Settings) -> SkillSettings:
    return settings.skills.get(skill, _NO_SETTINGS)


def rules_for(
    submit: Submit, skill: str, settings: Settings, expected: tuple[Address, ...], settling: float
) -> Rules:
    """`settling` is how much longer providers may take to be heard, after an outage or a lag."""
    if submit.payload.size > settings.max_payload:
        raise Refused(
            "too_large",
            f"the payload has {submit.payload.size} bytes and the limit is {settings.max_payload}: "
            "send a reference to the data, or ask the operator to raise max_payload",
        )
    if not submit.payload.is_readable:
        raise Refused("malformed", "the payload's data is not valid base64")
    skill_settings = settings_for(skill, settings)
    max_price = _max_price(submit, skill, skill_settings)
    max_hires = None
    if max_price and submit.budget is not None:
        max_hires = millionths_down(submit.budget) // max_price
    elif max_price and settings.require_deposits:
        max_hires = min(HIRES_WITHOUT_BUDGET, len({name for name, _ in expected}) or 1)
    window = submit.window or min(settings.window, submit.deadline * _WINDOW_SHARE)
    window = max(_SHORTEST_WINDOW, min(window, submit.deadline / 2))
    return Rules(
        mechanism=submit.mechanism or skill_settings.mechanism or "wgpa",
        max_price=max_price,
        max_hires=max_hires,
        window=window,
        # Live providers that are all silent are more likely behind a backlog than gone.
        patience=max(window, settling, settings.confirm_timeout if expected else 0),
        confirm_timeout=settings.confirm_timeout,
        absence_grace=settings.absence_grace,
        max_result=settings.max_payload,
        expected=expected,
    )


def _max_price(submit: Submit, skill: str, settings: SkillSettings) -> int:
    limits: list[float] = [] if submit.max_price is None else [submit.max_price]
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
