"""What happened to one task, gathered from the wire, the providers and the ledger."""

from collections import defaultdict
from dataclasses import dataclass

from hedgebid_broker.protocol.money import as_amount
from tests.simulation.scenario import TaskScript


@dataclass
class Case:
    script: TaskScript
    messages: dict  # entries by kind
    runs: dict  # by provider
    paid: dict  # the ledger's entries, by provider: a payment, and then any refunds
    stored: object
    answers: list

    def of(self, *kinds, agent=None):
        entries = [entry for kind in kinds for entry in self.messages[kind]]
        return [entry for entry in entries if agent in (None, entry.sender, entry.to)]

    def net(self, provider):
        return round(sum(self.paid.get(provider, ())), 6)

    def confirmations(self, provider):
        """The messages by which it said that its work began."""
        kinds = ("started", "result", "failure", "stopped", "chunks", "charge")
        entries = [entry for entry in self.of(*kinds) if entry.sender == provider]
        return [entry for entry in entries if getattr(entry.message, "started", True)]

    def first_hires(self):
        """The first copy of each attempt."""
        return list({(e.topic, e.message.attempt): e for e in self.of("hire")[::-1]}.values())[::-1]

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
            script,
            messages[script.id],
            dict(runs[script.id]),
            dict(paid[script.key]),
            stored.get(script.key),
            world.answers[script.key],
        )
        for script in world.scenario.tasks
    ]


def lag(world):
    """The longest from a decision to its message: a few calls to the store."""
    return 8 * world.scenario.latency + 1e-6


def heard_in_calm(world, entries):
    """When these reached an auctioneer that was serving, and that lived to store them."""
    return [at for entry in entries for _, at in entry.arrivals if is_serving(world, at)]


def is_serving(world, at):
    # After an outage a lease must lapse, or the store be tried again, before tasks are served.
    recovery = 1 + 2 * min(world.stage.settings.lease_seconds, 3) + lag(world)
    parts = ("auctioneer", "store", "broker")
    return not any(world.is_down(who, at - recovery, at + lag(world)) for who in parts)
