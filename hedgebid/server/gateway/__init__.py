"""The market over HTTP, through a consumer that logs in as the caller."""

from hedgebid.server.gateway.routes import Gateway

__all__ = ["Gateway"]
