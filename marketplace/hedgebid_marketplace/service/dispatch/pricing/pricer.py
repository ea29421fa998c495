"""One skill's prices: what is learned, who is suspended, and the award for each task.

Two threads share the work. The event loop judges records, which is cheap, and answers from the
current `Outlook`. The solver's thread learns from the records in steps, makes new outlooks, and
solves what the loop could not answer. `price` gives whatever `reuse` would have given.
"""

from collections import deque
from collections.abc import Hashable, Iterable
from typing import NamedTuple
from zlib import crc32

from hedgebid_broker.protocol.messages import Award
from hedgebid_broker.protocol.messages.base import Declared
from hedgebid_broker.protocol.money import as_amount
from hedgebid_marketplace.auction import Market
from hedgebid_marketplace.learning import Candidate, Forecast, SkillLearner, TaskRecord
from hedgebid_marketplace.learning.exploration import draw
from hedgebid_marketplace.learning.suspension import Suspensions
from hedgebid_marketplace.service.dispatch.haste import value_and_curve
from hedgebid_marketplace.service.dispatch.pricing import rounding, sequence
from hedgebid_marketplace.service.dispatch.pricing.awards import (
    PricedOffer,
    award_for,
    market_of,
    priced_offers,
)
from hedgebid_marketplace.service.dispatch.pricing.inputs import AuctionInput, declared_duration
from hedgebid_marketplace.service.dispatch.pricing.outlook import (
    SHORT_RUNS,
    Field,
    Outlook,
    Planned,
)
from hedgebid_marketplace.service.dispatch.pricing.rounding import Terms
from hedgebid_marketplace.service.dispatch.pricing.steps import Steps
from hedgebid_marketplace.service.dispatch.pricing.trials import Prospects, ShortTrials
from hedgebid_marketplace.settings import SkillSettings
from hedgebid_marketplace.store.history import StoredHistory
from hedgebid_marketplace.task.pace import Pace

MAX_OUTLOOKS, MAX_VALUES = 64, 16


class _Kind(NamedTuple):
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
        self._has_priors = any(each.cost_prior for each in (settings, *providers.values()))
        self._unreadable: ValueError | None = None
        try:
            self._suspensions = Suspensions(past.memo if past else memo)
        except ValueError as error:
            self._suspensions, self._unreadable = Suspensions(None), error
        self._saved = self._stepped = self._suspensions.changes
        self._learner: SkillLearner | None = None
        self._unread: deque[TaskRecord] = deque()
        self._steps = Steps()
        self._typical: float | None = None
        # Both are replaced whole, never changed. The second keeps outdated ones, for `pace`.
        self._current: dict[_Kind, Outlook] = {}
        self._latest: dict[_Kind, Outlook] = {}
        self._blank = Outlook(self._pinned, None, {}, None, 1, False)
        self._prospects, self._short_trials = Prospects(), ShortTrials()

    # On the event loop

    def reuse(self, lot: AuctionInput) -> Award | None:
        """The award, if it is known without solving."""
        if self._step_is_due() or lot.running:
            return None
        outlook = self._current.get(self._kind(lot.task_class, lot.stream, lot.consumer))
        return outlook and self._known(lot, outlook, self._field(lot, outlook))

    def remember(self, record: TaskRecord) -> None:
        """Take in a task that has ended."""
        if not self._learns:
            return
        learner = self._learner
        slowed = learner is not None and record.consumer in learner.slowdown.consumers
        self._suspensions.observe(record, slowed=slowed)
        self._unread.append(record)
        self._steps.note(record, self._typical is not None and self._typical < SHORT_RUNS)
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
        if self._saved == self._suspensions.changes or self._unreadable:
            return None
        self._saved = self._suspensions.changes
        return self._suspensions.memo()

    def memo(self) -> str | None:
        """The memo, whether it has changed or not."""
        return self._suspensions.memo() if self._learns and not self._unreadable else None

    # In the solver's thread

    def price(self, lot: AuctionInput) -> Award:
        """The plan and its payments. The plan is empty if nobody is worth hiring.

        Raises:
            ValueError: The stored memo or history cannot be read.
        """
        outlook = self._outlook(lot)
        field = self._field(lot, outlook)
        if not lot.running and (known := self._known(lot, outlook, field)):
            return known
        terms = self._terms(lot, outlook, field)
        explores = self._learns and not lot.running and not lot.hired
        forecast, offers = self._forecast(lot, field, terms, explores)
        award = award_for(lot, terms, self._max_hires(lot), offers, forecast, field.suspended)
        if forecast.lasts and not lot.running:
            outlook.keep(self._key(lot, field, terms), Planned(award, forecast.trial_rate))
        first = [hire.provider for hire in award.plan if not hire.start]
        if tried := forecast.explored:
            hurried = self._is_hurried(terms)
            self._prospects.note_trial(tried, tried in first, self._steps.tasks, hurried)
            if tried in first:
                self._steps.tried[tried] = 1 / 4 if forecast.lasts else 1
        elif not lot.running:
            at_stake = terms.value - award.virtual_surplus
            out = {name for name, offer in offers.items() if offer.planning_cost > at_stake}
            self._prospects.note_plan(field.costs, out, min(first, default=None))
        return _at_value(award, terms.value, lot)

    def preview(self, lot: AuctionInput) -> Award:
        """What `price` would give on a task with no trial. It changes no later award."""
        outlook = self._outlook(lot)
        field = self._field(lot, outlook)
        if not lot.running and (award := self._in_sequence(lot, outlook, field, explores=False)):
            return award
        terms = self._terms(lot, outlook, field)
        forecast, offers = self._forecast(lot, field, terms, explores=False)
        award = award_for(lot, terms, self._max_hires(lot), offers, forecast, field.suspended)
        return _at_value(award, terms.value, lot)

    def believed_market(self, lot: AuctionInput) -> Market:
        """The auction's market, unrounded, with the durations that predictions are made from."""
        field = self._field(lot, self._outlook(lot))
        terms = Terms(lot.value, lot.horizon, lot.value_curve)
        forecast, offers = self._forecast(lot, field, terms, explores=False)
        return market_of(
            lot, terms, self._max_hires(lot), offers, forecast.classes, forecast.durations
        )

    def learner(self) -> SkillLearner:
        """The learner, with every record so far.

        Raises:
            ValueError: The stored memo or history cannot be read.
        """
        if self._unreadable:
            raise self._unreadable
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

    def _outlook(self, lot: AuctionInput) -> Outlook:
        learner = self.learner() if self._step_is_due() or not self._learner else self._learner
        kind = self._kind(lot.task_class, lot.stream, lot.consumer)
        if outlook := self._current.get(kind):
            return outlook
        declared = {name: declared_duration(bid.duration) for name, bid in lot.bids.items()}
        self._suspensions.note_declared(declared)
        outlook = Outlook(
            self._pinned,
            learner.view(stream=lot.stream, consumer=lot.consumer) if self._learns else None,
            self._suspensions.declared,
            lot.task_class,
            max(lot.horizon, 1e-6),
            lot.consumer in learner.slowdown.consumers,
        )
        self._typical = outlook.typical
        self._latest = dict(list(self._latest.items())[1 - MAX_OUTLOOKS :]) | {kind: outlook}
        self._current = dict(list(self._current.items())[1 - MAX_OUTLOOKS :]) | {kind: outlook}
        return outlook

    def _forecast(
        self, lot: AuctionInput, field: Field, terms: Terms, explores: bool
    ) -> tuple[Forecast, dict[str, PricedOffer]]:
        assert self._learner is not None
        offers = priced_offers(lot, field.costs, self._settings)
        declared = {name: lot.bids[name].duration for name in offers}
        declared |= {name: duration for name, (_, duration) in lot.running.items()}
        candidates = []
        for name, each in declared.items():
            duration = declared_duration(each)
            pinned = self._pinned.get(name) or (None if self._learns else duration)
            worth_a_trial = self._prospects.worth_a_trial(name, self._steps.tasks)
            leads = self._prospects.leads(name)
            candidates.append(Candidate(name, duration, pinned, worth_a_trial, leads))
        so_far = max((seconds for seconds, _ in lot.running.values()), default=0)
        forecast = self._learner.forecast(
            candidates,
            horizon=max(terms.horizon, 1e-9) + so_far,
            task_class=lot.task_class,
            seed=_seed(lot) if explores else None,
            stream=lot.stream,
            consumer=lot.consumer,
            now=lot.now,
            hurried=self._is_hurried(terms),
        )
        return forecast, offers

    def _is_hurried(self, terms: Terms) -> bool:
        """Whether the value starts to fall within the time that the work takes."""
        level_until = max((at for at, share in terms.curve or () if share >= 1), default=0)
        return bool(terms.curve) and level_until <= 4 * (self._typical or 0)

    # In either

    def _step_is_due(self) -> bool:
        return self._steps.weight >= 1 - 1e-9 or self._stepped != self._suspensions.changes

    def _kind(self, task_class: str | None, stream: bool, consumer: str) -> _Kind:
        return _Kind(task_class, stream, bool(self._learner and self._learner.shields(consumer)))

    def _field(self, lot: AuctionInput, outlook: Outlook) -> Field:
        barred = self._suspensions.barred(lot.now, lot.consumer)
        horizon = rounding.coarse_horizon(max(lot.horizon, 1e-9), lot.value_curve)
        return outlook.field(lot.bids, barred, lot.rules.max_price, horizon)

    def _max_hires(self, lot: AuctionInput) -> int | None:
        most, cap = lot.rules.max_hires, self.hire_cap(lot.consumer)
        if cap is None:
            return most
        left = max(cap - lot.hired, 0)
        return left if most is None else min(most, left)

    def _known(self, lot: AuctionInput, outlook: Outlook, field: Field) -> Award | None:
        if not field.costs or lot.value <= 0 or lot.horizon <= 0:
            return Award(suspended=field.suspended, bidders=len(field.costs), optimal=True)
        if award := self._in_sequence(lot, outlook, field, explores=self._learns):
            return award
        terms = self._terms(lot, outlook, field)
        planned = outlook.planned(self._key(lot, field, terms))
        if planned is None or draw(_seed(lot)) < planned.trial_rate:
            return None
        return _at_value(planned.award, terms.value, lot)

    def _in_sequence(
        self, lot: AuctionInput, outlook: Outlook, field: Field, explores: bool
    ) -> Award | None:
        rules, posted = lot.rules, lot.rules.mechanism == "posted"
        if not field.chances or lot.value_curve or lot.haste is not None or outlook.correlated:
            return None
        if not posted and (rules.mechanism != "wgpa" or self._has_priors):
            return None
        cap = self._max_hires(lot)
        tried = self._short_trials.choose(field.chances, draw(_seed(lot))) if explores else None
        value = lot.value if posted else rounding.ample(lot.value, as_amount(rules.max_price))
        key = value, cap, posted, rules.budget
        if tried is None and (known := field.plans.get(key)):
            return _at_value(known, value, lot)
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
        return _at_value(award, value, lot)

    def _terms(self, lot: AuctionInput, outlook: Outlook, field: Field) -> Terms:
        if lot.value <= 0 or lot.horizon <= 0 or not field.costs:
            return Terms(max(lot.value, 0), max(lot.horizon, 0), None)
        if lot.haste is not None:
            return _hasty(lot, lot.haste, outlook, field)
        if field.chances is None or lot.running:
            return rounding.finely(lot.value, lot.horizon, lot.value_curve)
        posted = lot.rules.mechanism == "posted"
        highest = max(field.costs.values()) if posted else lot.rules.max_price
        return rounding.coarsely(lot.value, lot.horizon, lot.value_curve, as_amount(highest))

    def _key(self, lot: AuctionInput, field: Field, terms: Terms) -> Hashable:
        rules = lot.rules
        limits = rules.max_price, rules.budget, self._max_hires(lot), bool(lot.hired)
        return terms, rules.mechanism, limits, field.content()


def _seed(lot: AuctionInput) -> int:
    return crc32(lot.key.encode())


def _hasty(lot: AuctionInput, haste: float, outlook: Outlook, field: Field) -> Terms:
    horizon = rounding.to_digits(lot.horizon, 2)
    paces = [outlook.pace(name, lot.bids[name].duration) for name in field.costs]
    typical = min(min(pace.time_until(0.5) for pace in paces), horizon)
    if typical < 1e-6 and outlook.typical is None:
        typical = horizon / 8  # Nothing is declared or known yet.
    value, curve = value_and_curve(haste, map(as_amount, field.costs.values()), typical, horizon)
    delay_cost = value * (1 - curve[-1][1]) / horizon
    if lot.value_stated:
        return Terms(lot.value, horizon, ((lot.value / delay_cost, 0.0),) if delay_cost else None)
    return Terms(value, horizon, curve)


def _at_value(award: Award, planned_value: float, lot: AuctionInput) -> Award:
    """The award, with its surpluses at the task's own value in place of the rounded one."""
    more = lot.value - planned_value
    if not more or not award.plan or lot.haste is not None:
        return award
    single = award.best_single
    if single:
        surplus = single.virtual_surplus + more * single.success_probability
        single = single.model_copy(update={"virtual_surplus": surplus})
    surplus = award.virtual_surplus + more * award.success_probability
    return award.model_copy(
        update={"virtual_surplus": surplus, "best_single": single, "optimal": False}
    )
