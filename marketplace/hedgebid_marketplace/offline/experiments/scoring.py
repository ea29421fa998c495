"""What given hires achieve in a market, whatever their author believed."""

from collections.abc import Iterable

from hedgebid_marketplace.auction import Market, PlannedHire, Solution, score

Hire = tuple[str, float, float]
"""A provider's id, its start and its payment."""


def solution_of(market: Market, hires: Iterable[Hire]) -> Solution:
    """Score a mechanism's hires. Raises ValueError for a repeat or a start out of range."""
    ordered = sorted(hires, key=lambda hire: hire[1])
    starts = {name: start for name, start, _ in ordered}
    if len(starts) < len(ordered) or not all(0 <= at <= market.deadline for at in starts.values()):
        raise ValueError(f"hire each provider at most once, from 0 to the deadline: not {ordered}")
    scored = score(market, starts)
    chances = scored.hire_probabilities
    plan = tuple(
        PlannedHire(provider=name, start=start, hire_probability=chances[name], payment=payment)
        for name, start, payment in ordered
    )
    virtual_spend = sum(
        chances[name] * (prior.virtual_cost(bid) if prior else bid)
        for name, bid, prior in ((b.id, b.bid, b.cost_prior) for b in market.providers)
        if name in starts
    )
    worth = scored.expected_value
    spend = sum(hire.hire_probability * hire.payment for hire in plan)
    return Solution(
        plan=plan,
        success_probability=scored.success_probability,
        virtual_surplus=worth - virtual_spend,
        expected_spend=spend,
        expected_revenue=worth - spend,
        optimal=False,
        truthful=False,
    )


def hires_of(solution: Solution) -> list[Hire]:
    return [(hire.provider, hire.start, hire.payment) for hire in solution.plan]
