"""Quotes and appraisals: auctions that are solved on rounded bids, and hire nobody."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hedgebid_broker.protocol.money import MAX_PRICE, as_amount
from hedgebid_marketplace.service.dispatch.pricing import AuctionInput, Pricer
from hedgebid_marketplace.service.inquiries.bids import KnownBid, as_offers, fitted
from hedgebid_marketplace.service.inquiries.experience import PastTask, QuoteFigures, corrected
from hedgebid_marketplace.service.inquiries.rounding import rounded_curve, significant
from hedgebid_marketplace.service.inquiries.surplus import StepValue

# An unknown bid is guessed as this share of what its task is worth, or half the max price if less.
_GUESSED_COST = 1 / 8
# An unknown duration in a chain is guessed as this share of an even split of the time.
_GUESSED_DURATION = 1 / 4
_ABOVE_ROUNDING = 1.1

_NO_HIRE = {
    "filtered": "no live provider of {skill!r} passes the filters: widen only, exclude or requires",
    "not_posted": "no live provider of {skill!r} sells at posted prices: start one with "
    "`--posted` or `posted=True`, or use the auction",
    "no_provider": "no provider offers the skill {skill!r}: {advice}",
    "busy": "every provider of {skill!r} would be busy until the deadline: allow more time",
    "over_budget": "the budget cannot pay for one hire: raise it, or lower the max price",
    "suspended": "every provider of {skill!r} is suspended for its record: see `hedgebid status`",
    "not_worth_it": "no provider of {skill!r} is worth hiring: raise the value, the max price or "
    "the deadline",
}


@dataclass(frozen=True)
class Prospect:
    """An auction that might be held. The bids of `auction` are not used."""

    skill: str
    auction: AuctionInput
    bids: Mapping[str, KnownBid]

    @property
    def max_price(self) -> float | None:
        """None if nothing limits a posted price."""
        max_price = as_amount(self.auction.rules.max_price)
        return None if max_price >= MAX_PRICE else max_price

    def obstacle(self) -> str | None:
        """The reason why nobody could be hired, where that needs no solving."""
        rules = self.auction.rules
        if not self.bids:
            if rules.ruled_out is None:
                return "no_provider"
            return "not_posted" if rules.ruled_out == "posted" else "filtered"
        if rules.max_hires == 0:
            return "over_budget"
        if all(bid.fixed for bid in self.bids.values()):
            cheapest = min(fitted(bid.cost or 0, self.max_price) for bid in self.bids.values())
            if cheapest > min(self.auction.value, as_amount(rules.max_price)):
                return "not_worth_it"
        return None

    def no_hire(self, reason: str) -> dict[str, Any]:
        """The fields of an answer that says why nobody would be hired."""
        nearest = self.auction.rules.nearest
        advice = f"try {nearest!r}" if nearest else "see `hedgebid skills`"
        return {
            "reason": reason,
            "detail": _NO_HIRE[reason].format(skill=self.skill, advice=advice),
        }

    def with_bids(self, tasks: int = 1, unread: Collection[str] = ()) -> AuctionInput:
        """The auction to solve, where `tasks` of them share the value."""
        guess = min(
            as_amount(self.auction.rules.max_price) / 2, _GUESSED_COST * self.auction.value / tasks
        )
        return replace(self.auction, bids=as_offers(self.bids, self.max_price, guess, unread))

    def ample_price(self, rivals: Collection[str]) -> float | None:
        """Above every bid that is within the max price. None if that needs a bid of `rivals`."""
        if any(bid.cost is None or name in rivals for name, bid in self.bids.items()):
            return None
        costs = [as_amount(offer.cost) for offer in self.with_bids().bids.values()]
        return significant(_ABOVE_ROUNDING * max(costs)) if costs else None

    def as_step(self, steps: int, branches: int, rivals: Collection[str]) -> AuctionInput:
        """The auction of a chain's step, which reads no bid of `rivals`."""
        limit = as_amount(self.auction.rules.max_price)
        # A dear bid on some other task must not stop a chain, which would never bring a new one.
        stale = {n for n, bid in self.bids.items() if not bid.fixed and (bid.cost or 0) > limit}
        auction = self.with_bids(steps * branches, {*rivals, *stale})
        typical = _GUESSED_DURATION * auction.horizon / steps
        bids = {n: replace(b, duration=b.duration or typical) for n, b in auction.bids.items()}
        return replace(auction, bids=bids)


def quote(
    pricer: Pricer, prospect: Prospect, wait: float, past: Sequence[PastTask]
) -> dict[str, Any]:
    """The fields of a `Quote`, after this wait for a place. For the solver's thread."""
    auction = prospect.with_bids()
    planned = QuoteFigures(0, 0, None)
    if wait < auction.horizon:
        award = pricer.preview(replace(auction, horizon=auction.horizon - wait))
        if award.plan:
            seconds = None if award.expected_time is None else wait + award.expected_time
            planned = QuoteFigures(award.success_probability, award.expected_spend, seconds)
        elif auction.bids and len(award.suspended) == len(auction.bids):
            return prospect.no_hire("suspended")
        elif not (wait and pricer.preview(auction).plan):
            return prospect.no_hire("not_worth_it")
    # An overloaded skill drops some tasks to serve the others, so a long line is not hopeless.
    success, spend, seconds = corrected(planned, past)
    if not (success or spend):
        return prospect.no_hire("busy")
    return {
        "success_probability": round(success, 2),
        "expected_spend": significant(spend),
        "expected_time": None if seconds is None else significant(seconds),
    }


def appraise(pricer: Pricer, auction: AuctionInput, branches: int) -> dict[str, Any]:
    """The curves of an `Appraisal`, or none if it has no surplus. For the solver's thread."""
    step = StepValue(pricer.believed_market(auction), auction.rules.mechanism)
    fields: dict[str, Any] = {}
    whole = step.surplus(branches)
    if (surplus := float(whole.amounts[0])) > 0:
        fields["surplus"] = significant(surplus)
        shares = whole.amounts / surplus
        fields["surplus_curve"] = rounded_curve(whole.times.tolist(), shares.tolist())
    if branches > 1 and (one := step.branch(branches)) is not None:
        first = float(one.amounts[0])
        fields["branch_share"] = significant(first / auction.value)
        fields["branch_curve"] = rounded_curve(one.times.tolist(), (one.amounts / first).tolist())
    return fields
