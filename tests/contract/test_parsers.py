"""A duration or a prior is refused with a cause, or else it is sound and can be stored."""

import random
from collections import Counter

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from hedgebid_broker.protocol.messages import explain
from hedgebid_marketplace.auction.durations import Duration
from hedgebid_marketplace.auction.priors import CostPrior
from tests.contract.fuzzing import fitting

TIMES = [0, 1e-30, 1e-9, 1e-3, 1, 3, 2592000, 1e30]


def accepted(model, draws):
    adapter, chance, kinds = TypeAdapter(model), random.Random(0), Counter()
    schema = adapter.json_schema()
    mapping = schema["discriminator"]["mapping"]
    for _ in range(draws):
        kind, reference = chance.choice(list(mapping.items()))
        body = fitting(
            chance, schema["$defs"][reference.rpartition("/")[2]] | {"$defs": schema["$defs"]}
        )
        try:
            parsed = adapter.validate_python(body | {"kind": kind})
        except ValidationError as error:
            assert explain(error).encode()
            continue
        assert adapter.validate_json(adapter.dump_json(parsed)) == parsed
        kinds[kind] += 1
        yield parsed
    assert kinds.keys() == mapping.keys()


@pytest.mark.filterwarnings("error")
def test_an_accepted_duration_has_a_survival_that_falls_from_1_to_0():
    for duration in accepted(Duration, 1200):
        survival = duration.survival(TIMES)
        assert np.all((survival >= 0) & (survival <= 1 + 1e-9)), duration
        assert np.all(np.diff(survival) <= 1e-9), duration


@pytest.mark.filterwarnings("error")
def test_an_accepted_prior_has_a_virtual_cost_that_never_falls_or_is_below_the_bid():
    for prior in accepted(CostPrior, 600):
        bids = np.linspace(prior.low, prior.high, 5)
        costs = np.array([prior.virtual_cost(bid) for bid in bids])
        assert np.all(np.isfinite(costs) & (costs >= bids * (1 - 1e-9))), prior
        assert np.all(np.diff(costs) >= -1e-9 * costs[1:]), prior
        assert all(prior.low <= prior.bid_at(cost) <= prior.high for cost in costs), prior
