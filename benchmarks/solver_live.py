"""A stream of tasks through the auctioneer's pricing, with no broker or store."""

import time

import numpy as np

from hedgebid_broker.protocol.messages import Rules
from hedgebid_broker.protocol.money import MILLION
from hedgebid_marketplace.learning import Run, TaskRecord
from hedgebid_marketplace.service.dispatch.pricing import Lot, Pricer
from hedgebid_marketplace.settings import SkillSettings
from hedgebid_marketplace.store.history import Past
from hedgebid_marketplace.task import Offer

RULES = Rules(
    mechanism="wgpa",
    max_price=MILLION,
    window=0.1,
    patience=1,
    confirm_timeout=1,
    absence_grace=1,
    max_result=1024,
)


def price_tasks(median, horizon, value, tasks=150, providers=10):
    """The mean CPU seconds of one auction, and the mean length of its plan."""
    rng = np.random.default_rng(0)
    medians, costs = median * rng.uniform(0.5, 2, providers), rng.uniform(0.02, 0.5, providers)
    bids = {
        f"p{k}": Offer("main", int(costs[k] * MILLION), float(medians[k]), 0)
        for k in range(providers)
    }
    pricer, spent, hires = Pricer(SkillSettings(), Past([], None)), 0.0, 0
    for number in range(tasks):
        lot = Lot(f"task-{number}", value, horizon, None, RULES, bids, number)
        start = time.process_time()
        plan = pricer.price(lot).plan
        spent += time.process_time() - start
        hires += len(plan)
        ends = [hire.start + bids[hire.provider].duration * rng.lognormal(0, 0.5) for hire in plan]
        end = min([*ends, horizon])
        runs = [
            Run(
                provider=hire.provider,
                outcome="ok" if own_end == end else "censored",
                seconds=end - hire.start,
                start=hire.start,
            )
            for hire, own_end in zip(plan, ends, strict=True)
            if hire.start < end
        ]
        pricer.remember(TaskRecord(at=number, deadline=horizon, completed=end < horizon, runs=runs))
    return spent / tasks, hires / tasks
