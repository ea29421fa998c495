"""What happened to one task, gathered from the wire, the providers and the ledger."""

from collections import defaultdict
from dataclasses import dataclass

from hedgebid_broker.protocol.money import as_amount
from tests.simulation.scenario import Errand


@dataclass
class Case:
    errand: Errand
    messages: dict  # entries by kind
    runs: dict  # by provider
    paid: dict  # the ledger's credits, by provider
    stored: object
    answers: list

    def of(self, *kinds, agent=None):
        entries = [entry for kind in kinds for entry in self.messages[kind]]
        return [entry for entry in entries if agent in (None, entry.sender, entry.to)]

    @property
    def spent(self):
        return round(sum(sum(amounts) for amounts in self.paid.values()), 6)


def cases(world):
    messages = defaultdict(lambda: defaultdict(list))
    for entry in world.market.transcript:
        messages[entry.task][entry.kind].append(entry)
    runs = defaultdict(lambda: defaultdict(list))
    for provider in world.providers:
        for run in provider.runs:
            runs[run.task][provider.name].append(run)
    paid = defaultdict(lambda: defaultdict(list))
    for entry in world.stage.store.ledger.statement():
        if entry.task and entry.account not in world.consumers:
            paid[entry.task][entry.account].append(as_amount(entry.amount))
    stored = world.stored()
    return [
        Case(
            errand,
            messages[errand.id],
            dict(runs[errand.id]),
            dict(paid[errand.key]),
            stored.get(errand.key),
            world.answers[errand.key],
        )
        for errand in world.scenario.errands
    ]


def lag(world):
    """The longest from a decision to its message: a few calls to the store."""
    return 8 * world.scenario.latency + 1e-6


def heard_in_calm(world, entries):
    """When these reached an auctioneer that was serving, and that lived to store them."""
    # After an outage a lease must lapse, or the store be tried again, before tasks are served.
    recovery = 1 + 2 * min(world.stage.settings.lease_seconds, 3) + lag(world)
    return [
        at
        for entry in entries
        for _, at in entry.arrivals
        if not any(
            world.is_down(who, at - recovery, at + lag(world))
            for who in ("auctioneer", "store", "broker")
        )
    ]
