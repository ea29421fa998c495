"""Which providers are live, so that bidding can close as soon as they have answered."""

from collections.abc import Iterable

from hedgebid_broker.protocol.topics import Address

MAX_INSTANCES = 256  # of one account; the oldest is no longer waited for


class Roster:
    def __init__(self) -> None:
        self._by_skill: dict[str, dict[Address, None]] = {}
        self._by_account: dict[str, dict[Address, set[str]]] = {}

    def expected(self, skill: str) -> tuple[Address, ...]:
        return tuple(self._by_skill.get(skill, ()))

    def skills(self) -> list[str]:
        return list(self._by_skill)

    def offer(self, provider: Address, skills: Iterable[str]) -> None:
        """Set all of a provider's skills."""
        for skill in list(self._by_account.get(provider.name, {}).get(provider, ())):
            self.remove(provider, skill)
        for skill in skills:
            self.add(provider, skill)

    def add(self, provider: Address, skill: str) -> None:
        if provider in self._by_skill.get(skill, ()):
            return
        self._by_skill.setdefault(skill, {})[provider] = None
        instances = self._by_account.setdefault(provider.name, {})
        instances.setdefault(provider, set()).add(skill)
        if len(instances) > MAX_INSTANCES:
            self.offer(next(iter(instances)), ())

    def remove(self, provider: Address, skill: str) -> None:
        if provider not in self._by_skill.get(skill, ()):
            return
        del self._by_skill[skill][provider]
        if not self._by_skill[skill]:
            del self._by_skill[skill]
        instances = self._by_account[provider.name]
        instances[provider].discard(skill)
        if not instances[provider]:
            del instances[provider]
        if not instances:
            del self._by_account[provider.name]
