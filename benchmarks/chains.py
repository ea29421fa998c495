"""Chains against backward induction and two splits by hand, live, and the time that planning takes.

python -m benchmarks.chains [--markets N] [--chains N] [--shared] [--learn]

A step has three providers with lognormal durations (medians from 0.5 to 2 s, sigma 0.6, one run in
ten never ends) and bids from 0 to 0.5; the dearer is the faster. A chain is worth 10. Its surplus
is that, if it completes, less the virtual cost of each hire, which is twice the bid.

The reference solves every step for each of 48 starts, from exact bids. The three others run in the
test kit, in virtual time, with the declared durations believed. Luck would drown their differences,
so at each step the reference's own plan is played on the same draws, and its luck, whose mean is 0,
is taken off.
"""

import argparse
import asyncio
import logging
import math
import random
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean, median, stdev

import numpy as np

from hedgebid import auction
from hedgebid.testing import Market

KINDS = ((3, 4), (3, 6), (3, 10), (5, 8))
VALUE, MAX_PRICE, SIGMA, NEVER, STARTS = 10, 0.5, 0.6, 0.1, 48
PRIOR = auction.UniformPrior(low=0, high=MAX_PRICE)


class Workflow:
    """One random market for a chain, with its backward induction."""

    def __init__(self, steps, deadline, seed, shared=False):
        rng = random.Random(f"{steps} {seed}")
        self.seed, self.deadline = seed, deadline
        self.skills = [f"s{step}" for step in range(steps)]
        self.bidders = [self._draw_step(rng, "p" if shared else f"{s}p") for s in self.skills]
        self.times = np.linspace(0, deadline, STARTS + 1)
        self.surplus = {steps: np.full(STARTS + 1, float(VALUE))}
        self.solutions = {}
        for step in reversed(range(steps)):
            solutions = self.solutions[step] = [self.solve(step, start) for start in self.times]
            amounts = [max(0, each.virtual_surplus) if each else 0 for each in solutions]
            self.surplus[step] = np.minimum.accumulate(amounts)

    @staticmethod
    def _draw_step(rng, prefix):
        bids = sorted(rng.uniform(0, MAX_PRICE) for _ in range(3))
        medians = sorted((rng.uniform(0.5, 2) for _ in range(3)), reverse=True)
        return [
            auction.Bidder(
                id=f"{prefix}{number}",
                bid=round(bid, 6),
                cost_prior=PRIOR,
                duration=auction.Lognormal(median=typical, sigma=SIGMA, never=NEVER),
            )
            for number, (bid, typical) in enumerate(zip(bids, medians, strict=True))
        ]

    def worth(self, step, at):
        """The reference's surplus from this step on."""
        return float(np.interp(at, self.times, self.surplus[step], right=0))

    def solve(self, step, start):
        value = self.worth(step + 1, start)
        if value < 1e-9 or start >= self.deadline:
            return None
        later = self.times[self.times > start + 1e-9]
        market = auction.Market(
            value=value,
            deadline=self.deadline - start,
            providers=self.bidders[step],
            value_curve=[(at - start, min(1, self.worth(step + 1, at) / value)) for at in later],
        )
        return auction.solve(market, payments=False)

    def seconds(self, chain, step, bidder):
        """How long a provider takes in one run of the chain, under any policy."""
        rng = random.Random(f"{self.seed} {chain} {step} {bidder.id}")
        lost = rng.random() < NEVER
        return math.inf if lost else bidder.duration.median * rng.lognormvariate(0, SIGMA)

    def luck(self, chain, step, start):
        """What the reference's plan makes of these draws, less what it expects."""
        nearest = np.abs(self.times - start).argmin()
        start, solution = self.times[nearest], self.solutions[step][nearest]
        if solution is None:
            return 0
        bidders = {bidder.id: bidder for bidder in self.bidders[step]}
        end, cost = math.inf, 0
        for hire in solution.plan:
            if hire.start < end:
                cost += 2 * bidders[hire.provider].bid
                end = min(end, hire.start + self.seconds(chain, step, bidders[hire.provider]))
        return self.worth(step + 1, start + end) - cost - solution.virtual_surplus


async def as_chain(consumer, workflow):
    terms = {"value": VALUE, "deadline": workflow.deadline, "max_price": MAX_PRICE}
    return (await consumer.chain(workflow.skills, "work", **terms)).steps


def by_hand(share_of_time):
    async def run(consumer, workflow):
        steps, left = [], workflow.deadline
        for step, skill in enumerate(workflow.skills):
            terms = {"value": VALUE, "max_price": MAX_PRICE}
            deadline = left * share_of_time(workflow, step)
            steps.append(await consumer.outsource(skill, "work", deadline=deadline, **terms))
            left -= steps[-1].elapsed
            if steps[-1].status != "completed" or left <= 0:
                break
        return steps

    return run


def by_duration(workflow, step):
    typical = [fmean(each.duration.median for each in bidders) for bidders in workflow.bidders]
    return typical[step] / sum(typical[step:])


POLICIES = {
    "all the time left": by_hand(lambda *_: 1),
    "split by duration": by_hand(by_duration),
    "chain": as_chain,
}


async def run_live(workflow, policy, chains, learn):
    """The surplus of each run, without its luck."""
    chain, surpluses = 0, []
    async with Market(settings={"learn": learn}) as market:
        for step, skill in enumerate(workflow.skills):
            for bidder in workflow.bidders[step]:
                await market.provider(
                    bidder.id,
                    skill,
                    cost=bidder.bid,
                    standing=True,
                    declares=bidder.duration.model_dump(),
                    duration=lambda _, step=step, by=bidder: workflow.seconds(chain, step, by),
                )
        consumer = await market.consumer()
        for chain in range(chains):
            steps = await policy(consumer, workflow)
            done = len(steps) == len(workflow.skills) and steps[-1].status == "completed"
            surplus, start = VALUE * done, 0
            for step, outcome in enumerate(steps):
                bids = {bidder.id: bidder.bid for bidder in workflow.bidders[step]}
                surplus -= sum(2 * bids[hire.provider] for hire in outcome.hires)
                surplus -= workflow.luck(chain, step, start)
                start += outcome.elapsed
            surpluses.append(surplus)
    return surpluses


def run_market(steps, deadline, chains, shared, learn, policies, seed):
    """The reference's surplus on one market, and each policy's runs."""
    workflow, runs = Workflow(steps, deadline, seed, shared), {}
    for name in policies:
        count = chains if name == "chain" else max(2, chains // 2)
        runs[name] = asyncio.run(run_live(workflow, POLICIES[name], count, learn))
    return workflow.worth(0, 0), runs


def compare(
    steps, deadline, markets, chains, shared=False, learn=False, policies=tuple(POLICIES), each=map
):
    """The reference's mean surplus, and each policy's with its standard error."""
    run = partial(run_market, steps, deadline, chains, shared, learn, policies)
    done = list(each(run, range(markets)))
    best, results = fmean(reference for reference, _ in done), {}
    for name in policies:
        gaps = [surplus - reference for reference, runs in done for surplus in runs[name]]
        results[name] = best + fmean(gaps), stdev(gaps) / math.sqrt(len(gaps))
    return best, results


async def time_planning(rounds):
    """Median seconds for five instant tasks, and for them as a chain, over the real broker."""
    skills, times = [f"s{step}" for step in range(5)], {"tasks": [], "new": [], "again": []}
    async with Market(broker="embedded") as market:
        for skill in skills:
            for number in range(3):
                await market.provider(f"{skill}p{number}", skill, cost=0.1 + number / 10)
        consumer = await market.consumer()
        for turn in range(rounds):
            # A new value, so that no earlier answer of the market serves again.
            terms = {"value": 10 + turn, "deadline": 10, "max_price": MAX_PRICE}
            for name, seconds in times.items():
                began = time.perf_counter()
                if name == "tasks":
                    outcomes = [await consumer.outsource(s, "work", **terms) for s in skills]
                else:
                    outcomes = [await consumer.chain(skills, "work", **terms)]
                seconds.append(time.perf_counter() - began)
                assert all(outcome.status == "completed" for outcome in outcomes)
    return {name: median(seconds[rounds // 4 :]) for name, seconds in times.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--markets", type=int, default=8)
    parser.add_argument("--chains", type=int, default=16, help="runs in each market")
    parser.add_argument("--shared", action="store_true", help="three accounts sell every step")
    parser.add_argument("--learn", action="store_true", help="learn durations, from a cold start")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"| steps, seconds | {' | '.join(POLICIES)} | backward induction | chain's share |")
    print("|---|--:|--:|--:|--:|--:|")
    with ProcessPoolExecutor() as pool:
        for steps, deadline in KINDS if options.markets else ():
            best, results = compare(
                steps,
                deadline,
                options.markets,
                options.chains,
                options.shared,
                options.learn,
                each=pool.map,
            )
            cells = " | ".join(f"{mean:.2f} ± {error:.2f}" for mean, error in results.values())
            share = results["chain"][0] / best
            print(f"| {steps}, {deadline} | {cells} | {best:.2f} | {share:.1%} |", flush=True)
    times = asyncio.run(time_planning(40))
    print(f"\nfive single tasks: {1000 * times['tasks']:.1f} ms")
    for name, words in (("new", "new terms"), ("again", "the same terms again")):
        added = times[name] - times["tasks"]
        ratio = added / times["tasks"]
        print(f"a chain with {words} adds {1000 * added:.1f} ms: {ratio:.2f} times that")


if __name__ == "__main__":
    main()
