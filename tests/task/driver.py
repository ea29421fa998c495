"""One state machine, driven by hand, with its timers kept as a service would keep them."""

from hedgebid_broker.protocol.messages import Award, AwardedHire, Bid, Result, Rules, Submit
from hedgebid_broker.protocol.payload import Payload
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.task import Received, Solved, Tick, next_wake, open_task, step

KEY = "alice:t"
ALICE = Address("alice", "1")
TEXT = Payload(type="text", data="secret")


def address(name):
    return Address(*name.split("/")) if "/" in name else Address(name, "1")


class Driver:
    def __init__(self, expected="abc", rules=None, **terms):
        fixed = Rules(
            **{
                "mechanism": "wgpa",
                "max_price": 1_000_000,
                "window": 1,
                "patience": 1,
                "confirm_timeout": 5,
                "absence_grace": 1,
                "max_result": 100,
                "expected": tuple(map(address, expected)),
            }
            | (rules or {})
        )
        submit = Submit(**{"task": "t", "payload": TEXT, "value": 10, "deadline": 100} | terms)
        self.now, self.log, self.payments, self.effects = 0.0, [], [], []
        self.task, effects = open_task(ALICE, "ocr", submit, fixed, epoch=1)
        self._note(effects)

    def feed(self, event):
        return self._note(step(self.task, event, self.now))

    def hear(self, name, kind, **fields):
        task = "t" if name.startswith("alice") else KEY
        return self.feed(Received(address(name), kind(task=task, **fields)))

    def answer(self, name, text="done"):
        return self.hear(name, Result, result=Payload(type="text", data=text))

    def until(self, time):
        """Every timer before `time` fires; one at exactly `time` is left for the next step."""
        while (wake := next_wake(self.task)) is not None and wake < time:
            self.now = max(self.now, wake)
            self.feed(Tick())
            assert next_wake(self.task) != wake or wake > self.now, "the timer would spin"
        self.now = time

    def award(self, **starts):
        plan = [
            AwardedHire(provider=name, start=start, payment=500_000, hire_probability=1)
            for name, start in starts.items()
        ]
        return self.feed(Solved(Award(plan=plan)))

    def sent(self, kind, to=None):
        return [m for _, who, m in self.log if m.kind == kind and to in (None, who)]

    def times(self, kind, to=None):
        return [at for at, who, m in self.log if m.kind == kind and to in (None, who)]

    def _note(self, effects):
        self.effects.append(effects)
        self.payments += effects.payments
        self.log += [(self.now, s.topic.split("/")[2], s.message) for s in effects.sends]
        return effects


def planned(terms=None, **starts):
    """A task whose bidding closed at time 0 with this plan. `c` always bids."""
    driver = Driver(**terms or {})
    for name in "abc":
        driver.hear(name, Bid, cost=0.1)
    driver.award(**starts)
    return driver
