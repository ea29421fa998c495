"""The operator's settings for a test market."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from hedgebid_broker.protocol.messages import explain
from hedgebid_marketplace.settings import Settings

# Renewing a lease every second would be most of the work of a virtual hour.
_ENDLESS_LEASE = 1e9


class _GivenOnly(Settings):
    """A test must not depend on the HEDGEBID_ variables of the machine that runs it."""

    @classmethod
    def settings_customise_sources(cls, *_: Any, **sources: Any) -> tuple[Any, ...]:
        return (sources["init_settings"],)


def settings_for(given: Mapping[str, Any], *, virtual: bool) -> Settings:
    """The given settings over the kit's defaults. Raises ValueError for a wrong one."""
    if "database_url" in given:
        raise ValueError("a test market keeps its store in memory: leave database_url out")
    defaults: dict[str, Any] = {"lease_seconds": _ENDLESS_LEASE} if virtual else {}
    try:
        return _GivenOnly(**{**defaults, **given})
    except ValidationError as error:
        raise ValueError(f"a setting of the test market is wrong: {explain(error)}") from None
