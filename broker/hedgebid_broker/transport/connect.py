"""The one place where agents and auctioneers get their connection."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from hedgebid_broker.transport import Role, Transport

Connector: TypeAlias = Callable[[str | None, Role], Transport]

_redirects: list[Connector] = []


def transport_for(
    name: str | None, role: Role, *, url: str | None = None, password: str | None = None
) -> Transport:
    """An unopened connection to `url`, else HEDGEBID_URL, else the market in HEDGEBID_DIR.

    With no `name`, the account is the URL's, else HEDGEBID_USER, else the role's own name.
    Raises NoMarket if there is nothing to connect to.
    """
    if _redirects:
        return _redirects[-1](name, role)
    from hedgebid_broker.auth.logins import find_login

    source = find_login(name, role, url=url, password=password)
    from hedgebid_broker.transport.mqtt import MqttTransport

    return MqttTransport(source)


@contextmanager
def redirect(connector: Connector) -> Iterator[None]:
    """Make `transport_for` return `connector(name, role)`, in every thread of this process."""
    _redirects.append(connector)
    try:
        yield
    finally:
        _redirects.remove(connector)
