"""The NATS server that `hedgebid up` runs, so that one machine needs nothing installed."""

from hedgebid_broker.embedded.broker import EmbeddedBroker

__all__ = ["EmbeddedBroker"]
