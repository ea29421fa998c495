"""Which providers are live, what they have listed, and which of them a task may go to."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from cachetools import LRUCache

from hedgebid_broker.protocol.messages import Bid, Listing, Pass, TaskTerms
from hedgebid_broker.protocol.money import millionths_up
from hedgebid_broker.protocol.topics import Address
from hedgebid_marketplace.service.dispatch.standing import StandingBids
from hedgebid_marketplace.settings import Settings
from hedgebid_marketplace.task import Offer

MAX_INSTANCES = 256  # of one account; the oldest is no longer waited for


@dataclass(slots=True)
class Seller:
    """One process's offer of one skill."""

    listing: Listing | None = None
    sequence: int = 0
    lists: bool = False  # it will send a listing when asked
    awaited: bool = True  # False once it has let a call go unanswered
    silent_since: float = 0  # when it first did, while it is not `awaited`
    # Anyone can say hello with any skill, but the broker guards the skill's own topic.
    proven: bool = False
    last_bid: Offer | None = None  # for quotes

    @property
    def called(self) -> bool:
        return self.listing is None or (self.listing.called and not self.listing.standing)


@dataclass(frozen=True, slots=True)
class Audience:
    """The live providers that a task's terms admit."""

    admitted: frozenset[Address]  # and that sell now
    expected: tuple[Address, ...]  # to answer a call
    direct: bool  # the skill's topic is no place for the call
    standing: StandingBids
    ruled_out: str | None  # the term that left nobody


@dataclass(slots=True)
class _SkillSellers:
    sellers: dict[Address, Seller] = field(default_factory=dict)
    audiences: LRUCache[object, Audience] = field(default_factory=lambda: LRUCache(64))


_NOBODY = Audience(frozenset(), (), False, StandingBids({}), None)
_NOBODY_YET = Audience(frozenset(), (), True, StandingBids({}), None)


class Roster:
    """`on_change` is called with each skill whose providers or listings have changed."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.on_change: Callable[[str], None] = lambda skill: None
        self._skills: dict[str, _SkillSellers] = {}
        self._accounts: dict[str, dict[Address, set[str]]] = {}

    def skills(self) -> list[str]:
        return [skill for skill in self._skills if self.live(skill)]

    def sellers(self, skill: str) -> dict[Address, Seller]:
        return self._skills[skill].sellers if skill in self._skills else {}

    def live(self, skill: str) -> frozenset[str]:
        """The names of the skill's providers, but for those that have stopped answering."""
        return frozenset(name for (name, _), each in self.sellers(skill).items() if each.awaited)

    def skills_of(self, provider: Address) -> set[str]:
        return set(self._accounts.get(provider.name, {}).get(provider, ()))

    def offer(self, provider: Address, skills: Iterable[str], *, lists: bool = False) -> None:
        """Set all of a provider's skills."""
        wanted = dict.fromkeys(skills)
        for skill in self.skills_of(provider) - wanted.keys():
            self.remove(provider, skill)
        for skill in wanted:
            seller = self._add(provider, skill)
            # It may be a new process under an old instance id, which counts from the start.
            seller.sequence, seller.lists = 0, lists
            if seller.listing and not lists:
                seller.listing = None
                self._note_change(skill)

    def note_answer(self, provider: Address, skill: str, answer: Bid | Pass | None = None) -> None:
        seller = self.sellers(skill).get(provider)
        if not (seller and seller.awaited):
            seller = self._add(provider, skill)
        seller.proven = True
        if isinstance(answer, Bid):
            cost = millionths_up(answer.cost)
            seller.last_bid = Offer(provider.instance, cost, answer.duration, 0.0)

    def note_silence(self, provider: Address, skill: str, now: float) -> None:
        if (seller := self.sellers(skill).get(provider)) and seller.awaited:
            seller.awaited, seller.silent_since = False, now
            self._note_change(skill)

    def take_listing(self, provider: Address, skill: str, listing: Listing) -> bool:
        """False if a newer listing has overtaken it. The provider must be on the roster."""
        seller = self.sellers(skill)[provider]
        if listing.sequence < seller.sequence:
            return False
        changed = listing != seller.listing or not seller.awaited
        seller.listing, seller.sequence = listing, listing.sequence
        seller.proven = seller.awaited = True
        if changed:
            self._note_change(skill)
        return True

    def drop_listings(self, skill: str) -> None:
        """Changes to them, or their providers' wills, may have gone unheard."""
        for seller in self.sellers(skill).values():
            seller.listing, seller.sequence = None, 0
        self._note_change(skill)

    def remove(self, provider: Address, skill: str) -> None:
        if self.sellers(skill).pop(provider, None) is None:
            return
        if not self._skills[skill].sellers:
            del self._skills[skill]
        instances = self._accounts[provider.name]
        instances[provider].discard(skill)
        if not instances[provider]:
            del instances[provider]
        if not instances:
            del self._accounts[provider.name]
        self._note_change(skill)

    def audience(self, skill: str, terms: TaskTerms, *, posted: bool) -> Audience:
        filtered = posted or terms.only is not None or bool(terms.exclude or terms.requires)
        offered = self._skills.get(skill)
        if offered is None:
            return _NOBODY_YET if filtered else _NOBODY
        key = filtered and (posted, terms.only, terms.exclude, repr(terms.requires))
        audience = offered.audiences.get(key)
        if audience is None:
            sellers, ruled_out = self._admitted(skill, terms, posted)
            called = [provider for provider, seller in sellers.items() if seller.called]
            standing = {
                provider: seller.listing
                for provider, seller in sellers.items()
                if seller.listing and seller.listing.standing
            }
            audience = offered.audiences[key] = Audience(
                admitted=frozenset((*called, *standing)),
                expected=tuple(p for p in called if sellers[p].awaited or filtered),
                direct=filtered or (bool(standing) and not called),
                standing=StandingBids(standing),
                ruled_out=ruled_out,
            )
        return audience

    def _admitted(
        self, skill: str, terms: TaskTerms, posted: bool
    ) -> tuple[dict[Address, Seller], str | None]:
        def has_tags(name: str, listing: Listing | None) -> bool:
            pinned = own.tags if (own := self._settings.skill(skill).providers.get(name)) else None
            tags = pinned if pinned is not None else listing.tags if listing else {}
            # By their text, since 0 equals False and 1 equals True.
            return all(repr(tags.get(tag)) == repr(x) for tag, x in (terms.requires or {}).items())

        tests: dict[str, Callable[[str, Listing | None], bool]] = {
            "only": lambda name, _: terms.only is None or name in terms.only,
            "exclude": lambda name, _: name not in (terms.exclude or ()),
            "requires": has_tags,
            "posted": lambda _, listing: not posted or bool(listing and listing.posted),
        }
        sellers = self.sellers(skill)
        for term, passes in tests.items():
            sellers = {p: each for p, each in sellers.items() if passes(p.name, each.listing)}
            if not sellers:
                return {}, term
        return sellers, None

    def _add(self, provider: Address, skill: str) -> Seller:
        if skill not in self._skills:
            self._skills[skill] = _SkillSellers()
        sellers = self._skills[skill].sellers
        seller = sellers.get(provider)
        if seller and seller.awaited:
            return seller
        seller = sellers.setdefault(provider, Seller())
        seller.awaited = True
        instances = self._accounts.setdefault(provider.name, {})
        instances.setdefault(provider, set()).add(skill)
        if len(instances) > MAX_INSTANCES:
            self.offer(next(iter(instances)), ())
        self._note_change(skill)
        return seller

    def _note_change(self, skill: str) -> None:
        if skill in self._skills:
            self._skills[skill].audiences.clear()
        self.on_change(skill)
