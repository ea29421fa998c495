"""How an agent finds its market."""

from dataclasses import dataclass, field

from hedgebid_agents.ids import new_id
from hedgebid_broker.protocol.topics import check_id
from hedgebid_broker.transport import Role, Transport


@dataclass(frozen=True)
class Connection:
    """An agent's arguments for connecting. Raises ValueError for a bad name or instance."""

    name: str | None
    url: str | None = field(repr=False)
    password: str | None = field(repr=False)
    instance: str | None
    transport: Transport | None

    def __post_init__(self) -> None:
        if self.name is not None:
            check_id(self.name, "the name")
        if self.instance is not None:
            check_id(self.instance, "the instance")

    def resolve(self, role: Role) -> tuple[Transport, str]:
        """The transport and instance id for one start of the agent."""
        transport = self.transport
        if transport is None:
            from hedgebid_broker.transport.connect import transport_for

            transport = transport_for(self.name, role, url=self.url, password=self.password)
        return transport, self.instance or new_id()
