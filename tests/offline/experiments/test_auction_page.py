"""The worked example in docs/auction.md."""

import re

import pytest

from hedgebid_marketplace.auction import Market, solve
from hedgebid_marketplace.offline.experiments.markets import with_bid
from tests.support.outside import ROOT


def test_the_worked_example():
    page = (ROOT / "docs" / "auction.md").read_text(encoding="utf-8")
    market = Market.model_validate_json(re.search("```json(.*?)```", page, re.DOTALL)[1])

    def hires(market, **options):
        return [
            (hire.provider, hire.start, hire.hire_probability, round(hire.payment, 6))
            for hire in solve(market, **options).plan
        ]

    assert hires(market) == [("cheap", 0, 1, 0.2), ("sure", 1, 0.5, 1)]
    assert solve(market).virtual_surplus == pytest.approx(2.4)
    assert hires(market, mechanism="simultaneous") == [("sure", 0, 1, 0.85)]
    assert hires(with_bid(market, "sure", 0.19)) == [("sure", 0, 1, 0.6)]
