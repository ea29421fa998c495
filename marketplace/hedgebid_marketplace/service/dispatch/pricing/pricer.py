"""One skill's prices: what is learned, who is suspended, and the award for each task.

Two threads share the work. The event loop judges records, which is cheap, and answers from the
current `Outlook`. The solver's thread learns from the records in steps, makes new outlooks, and
solves what the loop could not answer. `price` gives whatever `reuse` would have given.
"""

import math
from collections import deque
from collections.abc import Hashable, Iterable
from typing import NamedTuple
from zlib import crc32

from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.messages import Award
from hedgebid_broker.protocol.messages.base import Declared
from hedgebid_broker.protocol.money import as_amount
from hedgebid_marketplace.auction import Market
from hedgebid_marketplace.learning import Candidate, Forecast, SkillLearner, TaskRecord
from hedgebid_marketplace.learning.exploration import draw
from hedgebid_marketplace.learning.suspension import Suspensions
from hedgebid_marketplace.service.dispatch.haste import hasty_terms
from hedgebid_marketplace.service.dispatch.pricing import rounding, sequence
from hedgebid_marketplace.service.dispatch.pricing.awards import (
    PricedOffer,
    award_for,
    bids_of,
    lineup_of,
    priced_offers,
)
from hedgebid_marketplace.service.dispatch.pricing.inputs import AuctionInput, declared_duration
from hedgebid_marketplace.service.dispatch.pricing.outlook import (
    SHORT_RUNS,
    Field,
    Outlook,
    Planned,
)
from hedgebid_marketplace.service.dispatch.pricing.rounding import PlanTerms
from hedgebid_marketplace.service.dispatch.pricing.steps import Steps
from hedgebid_marketplace.service.dispatch.pricing.thrift import Thrift
from hedgebid_marketplace.service.dispatch.pricing.trials import Prospects, ShortTrials
from hedgebid_marketplace.settings import SkillSettings
from hedgebid_marketplace.store.history import StoredHistory
from hedgebid_marketplace.task.pace import Pace

log = get_logger("auctioneer")

MAX_OUTLOOKS, MAX_VALUES = 64, 16


class _BeliefKey(NamedTuple):
    """The tasks that share their beliefs."""

    task_class: str | None
    stream: bool
    shielded: bool


class Pricer:
    """Prices one skill.

    `price`, `preview`, `believed_market` and `learner` are for the solver's thread, one call at a
    time. All else is for the event loop, and takes microseconds.

    Args:
        settings: The skill's priors and pinned durations.
        past: The stored history. With None nothing is learned, and declared durations are believed.
        memo: The stored memo where there is no `past`, so that the operator's orders still hold.
    """

    def __init__(
        self, settings: SkillSettings, past: StoredHistory | None, memo: str | None = None
    ) -> None:
        self._settings, self._past, self._learns = settings, past, past is not None
        providers = settings.providers
        self._pinned = {name: own.duration for name, own in providers.items() if own.duration}
        self._has_priors = bool(settings.cost_prior) or any(
            own.cost_prior for own in providers.values()
        )
        try:
            self._suspensions = Suspensions(past.suspension_state if past else memo)
        except ValueError as error:
            # Cheats are soon suspended again, which is better than failing every task.
            log.error("the stored suspensions cannot be read, and start afresh", cause=str(error))
            self._suspensions = Suspensions(None)
        self._saved = self._stepped = self._suspensions.changes
        self._learner: SkillLearner | None = None
        self._unread: deque[TaskRecord] = deque()
        self._steps = Steps()
        self._typical: float | None = None
        # Both are replaced whole, never changed. The second keeps outdated ones, for `pace`.
        self._current: dict[_BeliefKey, Outlook] = {}
        self._latest: dict[_BeliefKey, Outlook] = {}
        self._blank = Outlook(self._pinned, None, {}, None, 1, False)
        self._prospects, self._short_trials = Prospects(), ShortTrials()
        self._thrift = Thrift()

    # On the event loop

    def reuse(self, auction: AuctionInput) -> Award | None:
        """The award, if it is known without solving."""
        if self._step_is_due() or auction.running:
            return None
        outlook = self._current.get(
            self._kind(auction.task_class, auction.stream, auction.consumer)
        )
        return self._known(auction, outlook, self._field(auction, outlook)) if outlook else None

    def remember(self, record: TaskRecord) -> None:
        """Take in a task that has ended."""
        if not self._learns:
            return
        learner = self._learner
        slowed = learner is not None and record.consumer in learner.slowdown.consumers
        self._suspensions.observe(record, slowed=slowed)
        self._unread.append(record)
        short = self._typical is not None and self._typical < SHORT_RUNS
        self._steps.note(record, short, self._thrift.on)
        if slowed or (self._short_trials.provider and self._short_trials.follow(record)):
            self._steps.weight += 1

    def pace(
        self,
        provider: str,
        declared: Declared | None,
        task_class: str | None = None,
        stream: bool = False,
        consumer: str = "",
    ) -> Pace:
        """How long the provider takes, as of the last step and without exploration's hope."""
        outlook = self._latest.get(self._kind(task_class, stream, consumer), self._blank)
        return outlook.pace(provider, declared)

    def suspended(self, now: float, consumer: str | None = None) -> frozenset[str]:
        """Who may not be hired for this consumer. With none, who may be hired for nobody."""
        return self._suspensions.barred(now, consumer)

    def hire_cap(self, consumer: str | None = None) -> int | None:
        """The most hires for a task while everyone is slow: for this consumer's, or anyone's."""
        if self._learner is None:
            return None
        slowdown = self._learner.slowdown
        return slowdown.cap if not consumer or consumer in slowdown.consumers else None

    def offered_by(self, names: Iterable[str]) -> None:
        """Name the skill's live providers, so that the last one is never shut out for long."""
        self._suspensions.offered = frozenset(names)

    def restarted(self, provider: str, now: float) -> None:
        """A new process of this account has come. If it was failing, it may get a fresh start."""
        self._suspensions.restarted(provider, now)

    def suspend(self, provider: str, now: float, seconds: float, why: str) -> None:
        """Suspend a provider at the operator's word."""
        self._suspensions.order(provider, now, seconds, why)

    def lift(self, provider: str, now: float) -> None:
        """End a provider's suspension at the operator's word, and let it start afresh."""
        self._suspensions.lift(provider, now)

    def unsaved_memo(self) -> str | None:
        """The memo, once after each change."""
        if self._saved == self._suspensions.changes:
            return None
        self._saved = self._suspensions.changes
        return self._suspensions.memo()

    # In the solver's thread

    def price(self, auction: AuctionInput) -> Award:
        """The plan and its payments. The plan is empty if nobody is worth hiring."""
        outlook = self._outlook(auction)
        field = self._field(auction, outlook)
        if not auction.running and (known := self._known(auction, outlook, field)):
            return known
        terms = self._terms(auction, outlook, field)
        explores = self._learns and not auction.running and not auction.hired
        forecast, offers = self._forecast(auction, field, terms, explores)
        award = award_for(
            auction, terms, self._max_hires(auction), offers, forecast, field.suspended
        )
        if forecast.lasts and not auction.running:
            outlook.keep(self._key(auction, field, terms), Planned(award, forecast.trial_rate))
        # Pinned durations give the same plan for the same task, whatever came before it.
        if self._learns and not auction.running and offers.keys() - self._pinned.keys():
            self._thrift.note_solve(len(offers), self._steps.tasks)
        first = [hire.provider for hire in award.plan if not hire.start]
        if tried := forecast.explored:
            hurried = self._is_hurried(auction, terms)
            self._prospects.note_trial(tried, tried in first, self._steps.tasks, hurried)
            if tried in first:
                self._steps.tried[tried] = 1 / 4 if forecast.lasts else 1
        elif not auction.running:
            at_stake = terms.value - award.virtual_surplus
            out = {name for name, offer in offers.items() if offer.planning_cost > at_stake}
            self._prospects.note_plan(field.costs, out, min(first, default=None))
        return _at_value(award, terms.value, auction)

    def preview(self, auction: AuctionInput) -> Award:
        """What `price` would give on a task with no trial. It changes no later award."""
        outlook = self._outlook(auction)
        field = self._field(auction, outlook)
        if not auction.running and (
            award := self._in_sequence(auction, outlook, field, explores=False)
        ):
            return award
        terms = self._terms(auction, outlook, field)
        forecast, offers = self._forecast(auction, field, terms, explores=False)
        award = award_for(
            auction, terms, self._max_hires(auction), offers, forecast, field.suspended
        )
        return _at_value(award, terms.value, auction)

    def believed_market(self, auction: AuctionInput) -> Market:
        """The auction's market, unrounded, with the durations that predictions are made from."""
        field = self._field(auction, self._outlook(auction))
        terms = PlanTerms(auction.value, auction.horizon, auction.value_curve)
        forecast, offers = self._forecast(auction, field, terms, explores=False)
        lineup = lineup_of(
            auction, terms, self._max_hires(auction), offers, forecast.classes, forecast.durations
        )
        return lineup.market(bids_of(offers))

    def learner(self) -> SkillLearner:
        """The learner, with every record so far."""
        if self._learner is None:
            self._learner = SkillLearner(
                self._past.records() if self._past else (), self._suspensions
            )
            self._past = None
        if self._unread or self._step_is_due():
            # Cleared first, so that the loop reuses nothing while the curves change.
            self._current = {}
            self._stepped = self._suspensions.changes
            self._steps.taken()
            self._learner.learn([self._unread.popleft() for _ in range(len(self._unread))])
        return self._learner

    def _outlook(self, auction: AuctionInput) -> Outlook:
        learner = self.learner() if self._step_is_due() or not self._learner else self._learner
        kind = self._kind(auction.task_class, auction.stream, auction.consumer)
        if outlook := self._current.get(kind):
            return outlook
        declared = {name: declared_duration(bid.duration) for name, bid in auction.bids.items()}
        self._suspensions.note_declared(declared)
        outlook = Outlook(
            self._pinned,
            learner.view(stream=auction.stream, consumer=auction.consumer)
            if self._learns
            else None,
            self._suspensions.declared,
            auction.task_class,
            max(auction.horizon, 1e-6),
            auction.consumer in learner.slowdown.consumers,
        )
        self._typical = outlook.typical
        self._latest = dict(list(self._latest.items())[1 - MAX_OUTLOOKS :]) | {kind: outlook}
        self._current = dict(list(self._current.items())[1 - MAX_OUTLOOKS :]) | {kind: outlook}
        return outlook

    def _forecast(
        self, auction: AuctionInput, field: Field, terms: PlanTerms, explores: bool
    ) -> tuple[Forecast, dict[str, PricedOffer]]:
        assert self._learner is not None
        offers = priced_offers(auction, field.costs, self._settings)
        declared = {name: auction.bids[name].duration for name in offers}
        declared |= {name: duration for name, (_, duration) in auction.running.items()}
        candidates = []
        for name, each in declared.items():
            duration = declared_duration(each)
            pinned = self._pinned.get(name) or (None if self._learns else duration)
            worth_a_trial = self._prospects.worth_a_trial(name, self._steps.tasks)
            leads = self._prospects.leads(name)
            candidates.append(Candidate(name, duration, pinned, worth_a_trial, leads))
        so_far = max((seconds for seconds, _ in auction.running.values()), default=0)
        forecast = self._learner.forecast(
            candidates,
            horizon=max(terms.horizon, 1e-9) + so_far,
            task_class=auction.task_class,
            seed=_seed(auction) if explores else None,
            stream=auction.stream,
            consumer=auction.consumer,
            now=auction.now,
            hurried=self._is_hurried(auction, terms),
            posted=auction.rules.mechanism == "posted",
        )
        return forecast, offers

    def _is_hurried(self, auction: AuctionInput, terms: PlanTerms) -> bool:
        """Whether the value starts to fall within the time that the work takes."""
        if auction.in_chain:
            return False  # It falls towards a deadline, which a search for speed would often miss.
        level_until = max((at for at, share in terms.curve or () if share >= 1), default=0)
        return bool(terms.curve) and level_until <= 4 * (self._typical or 0)

    # In either

    def _step_is_due(self) -> bool:
        return self._steps.weight >= 1 - 1e-9 or self._stepped != self._suspensions.changes

    def _kind(self, task_class: str | None, stream: bool, consumer: str) -> _BeliefKey:
        return _BeliefKey(
            task_class, stream, bool(self._learner and self._learner.shields(consumer))
        )

    def _field(self, auction: AuctionInput, outlook: Outlook) -> Field:
        barred = self._suspensions.barred(auction.now, auction.consumer)
        horizon = rounding.coarse_horizon(max(auction.horizon, 1e-9), auction.value_curve)
        return outlook.field(
            auction.bids, barred, auction.rules.max_price, horizon, self._thrift.on
        )

    def _max_hires(self, auction: AuctionInput) -> int | None:
        most, cap = auction.rules.max_hires, self.hire_cap(auction.consumer)
        if cap is None:
            return most
        left = max(cap - auction.hired, 0)
        return left if most is None else min(most, left)

    def _known(self, auction: AuctionInput, outlook: Outlook, field: Field) -> Award | None:
        if not field.costs or auction.value <= 0 or auction.horizon <= 0:
            return Award(suspended=field.suspended, bidders=len(field.costs), optimal=True)
        if award := self._in_sequence(auction, outlook, field, explores=self._learns):
            return award
        terms = self._terms(auction, outlook, field)
        if self._thrift.on and field.chances is None:
            fine = rounding.finely(auction.value, auction.horizon, auction.value_curve)
            self._thrift.note_terms(fine, auction.key)
        planned = outlook.planned(self._key(auction, field, terms))
        if planned is None or draw(_seed(auction)) < planned.trial_rate:
            return None
        return _at_value(planned.award, terms.value, auction)

    def _in_sequence(
        self, auction: AuctionInput, outlook: Outlook, field: Field, explores: bool
    ) -> Award | None:
        rules, posted = auction.rules, auction.rules.mechanism == "posted"
        if (
            not field.chances
            or auction.value_curve
            or auction.haste is not None
            or outlook.correlated
        ):
            return None
        if not posted and (rules.mechanism != "wgpa" or self._has_priors):
            return None
        cap = self._max_hires(auction)
        tried = self._short_trials.choose(field.chances, draw(_seed(auction))) if explores else None
        value = (
            auction.value if posted else rounding.ample(auction.value, as_amount(rules.max_price))
        )
        key = value, cap, posted, rules.budget
        if tried is None and (known := field.plans.get(key)):
            return _at_value(known, value, auction)
        if not (hires := field.hires(cap)):
            return None
        award = sequence.in_sequence(
            field.costs,
            field.chances,
            hires=hires,
            value=value,
            horizon=field.horizon,
            max_price=rules.max_price,
            posted=posted,
            tried=tried,
            suspended=field.suspended,
        )
        if rules.budget is not None and sum(h.payment for h in award.plan) > rules.budget:
            return None
        if tried is None:
            if len(field.plans) < MAX_VALUES:
                field.plans[key] = award
        elif award.plan and award.plan[0].provider == tried:
            self._short_trials.provider = tried
        return _at_value(award, value, auction)

    def _terms(self, auction: AuctionInput, outlook: Outlook, field: Field) -> PlanTerms:
        if auction.value <= 0 or auction.horizon <= 0 or not field.costs:
            return PlanTerms(max(auction.value, 0), max(auction.horizon, 0), None)
        if auction.haste is not None:
            return _hasty(auction, auction.haste, outlook, field)
        posted = auction.rules.mechanism == "posted"
        highest = max(field.costs.values()) if posted else auction.rules.max_price
        exact = auction.value, auction.horizon, auction.value_curve
        if field.chances is not None and not auction.running:
            return rounding.coarsely(*exact, as_amount(highest))
        terms = rounding.finely(*exact)
        if not auction.running and self._thrift.rounds(terms, auction.key):
            return rounding.on_grid(terms, outlook.typical or math.inf, as_amount(highest))
        return terms

    def _key(self, auction: AuctionInput, field: Field, terms: PlanTerms) -> Hashable:
        rules = auction.rules
        limits = rules.max_price, rules.budget, self._max_hires(auction), bool(auction.hired)
        return terms, rules.mechanism, limits, auction.in_chain, field.content()


def _seed(auction: AuctionInput) -> int:
    return crc32(auction.key.encode())


def _hasty(auction: AuctionInput, haste: float, outlook: Outlook, field: Field) -> PlanTerms:
    offers = [
        (as_amount(cost), outlook.pace(name, auction.bids[name].duration))
        for name, cost in field.costs.items()
    ]
    value = auction.value if auction.value_stated else None
    return PlanTerms(*hasty_terms(haste, offers, rounding.to_digits(auction.horizon, 2), value))


def _at_value(award: Award, planned_value: float, auction: AuctionInput) -> Award:
    """The award, with its surpluses at the task's own value in place of the rounded one."""
    more = auction.value - planned_value
    if not more or not award.plan or auction.haste is not None:
        return award
    single = award.best_single
    if single:
        surplus = single.virtual_surplus + more * single.success_probability
        single = single.model_copy(update={"virtual_surplus": surplus})
    surplus = award.virtual_surplus + more * award.success_probability
    return award.model_copy(
        update={"virtual_surplus": surplus, "best_single": single, "optimal": False}
    )
