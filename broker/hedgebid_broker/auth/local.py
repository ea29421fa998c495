"""How agents on the market's own machine find its embedded broker."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from hedgebid_broker.folder import write_private
from hedgebid_broker.transport.tls import ServerTls
from hedgebid_broker.transport.urls import BrokerUrl, Node, is_loopback

_FILE = "broker.json"
_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class LocalBroker(BaseModel):
    """Where the embedded broker listens, or last did: the record outlives it, to keep the port."""

    version: Literal[1] = 1
    host: str
    port: int
    tls: ServerTls | None = None

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """The record in a market's folder, or None if there is no readable one."""
        try:
            return cls.model_validate_json((folder / _FILE).read_bytes())
        except (OSError, ValidationError):
            return None

    def write(self, folder: Path) -> None:
        write_private(folder / _FILE, self.model_dump_json() + "\n")

    @property
    def url(self) -> BrokerUrl:
        node = Node(_LOOPBACK_FOR.get(self.host, self.host), self.port)
        return BrokerUrl((node,), tls=self.tls is not None)

    def is_at(self, url: BrokerUrl) -> bool:
        """Whether a URL names this broker and no other."""
        own = self.url.nodes[0]
        return url.tls == self.url.tls and all(
            node == own or (node == ("localhost", own.port) and is_loopback(own.host))
            for node in url.nodes
        )
