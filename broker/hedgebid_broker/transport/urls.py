"""Broker addresses: `mqtt[s]://[user[:password]@]host[:port][,host[:port]...]`."""

import ipaddress
import re
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote

from hedgebid_broker.errors import NoMarket

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_NODE = re.compile(
    r"(?:\[([0-9A-Fa-f:.]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))(?::(\d{1,5}))?", re.ASCII
)


class Node(NamedTuple):
    """One server of a broker."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class BrokerUrl:
    """A broker's nodes, and any credentials that came with them."""

    nodes: tuple[Node, ...]
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        """Without credentials, so it is safe to show."""
        return f"{'mqtts' if self.tls else 'mqtt'}://{','.join(map(str, self.nodes))}"


def parse_url(text: str) -> BrokerUrl:
    """Raises NoMarket, which never quotes the text: any part of a broken URL may be a password."""
    scheme, _, rest = text.strip().partition("://")
    scheme = scheme.lower()
    if scheme not in _DEFAULT_PORTS:
        raise _unreadable("it must start with mqtt:// or mqtts://")
    credentials, _, hosts = rest.rpartition("@")
    user, _, password = credentials.partition(":")
    nodes = []
    for part in hosts.removesuffix("/").split(","):
        match = _NODE.fullmatch(part.strip())
        if match is None:
            raise _unreadable("a host or port is missing or malformed")
        port = int(match[3] or _DEFAULT_PORTS[scheme])
        if not 0 < port < 65536:
            raise _unreadable("a port must be from 1 to 65535")
        nodes.append(Node((match[1] or match[2]).lower(), port))
    return BrokerUrl(
        tuple(nodes), scheme == "mqtts", unquote(user) or None, unquote(password) or None
    )


def is_loopback(host: str) -> bool:
    """Whether a host is this machine, without looking its name up."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _unreadable(cause: str) -> NoMarket:
    return NoMarket(
        f"the broker's URL (HEDGEBID_URL) is not valid: {cause}. "
        "Write it as mqtt://host:1883, or mqtts://name@host1:8883,host2:8883"
    )
