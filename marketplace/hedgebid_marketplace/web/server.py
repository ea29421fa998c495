"""An HTTP server with a thread and event loop of its own, so no request queues before a hire."""

import asyncio
import logging
import socket
import ssl
import sys
import threading
from concurrent.futures import Future
from typing import Any, Self

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.processes import new_loop
from hedgebid_broker.transport.tls import ServerTls

MOST_CONNECTIONS = 4096
IDLE_SECONDS = 10
_STOP_WITHIN = 3
_FILES_FOR_THE_MARKET = 512


def most_connections() -> int:
    """As many as leave the broker and the store enough of this process's open files."""
    if sys.platform == "win32":
        return min(MOST_CONNECTIONS, 448)  # Its `select` takes 512 sockets.
    import resource

    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if files == resource.RLIM_INFINITY:
        return MOST_CONNECTIONS
    return min(MOST_CONNECTIONS, max(files - _FILES_FOR_THE_MARKET, files // 2))


class HttpServer:
    """Serves `app` on the listening socket for as long as it is entered."""

    def __init__(self, app: ASGIApp, listener: socket.socket, tls: ServerTls | None = None) -> None:
        config = uvicorn.Config(
            app,
            http=_BoundedConnection,
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,  # a link holds the token
            proxy_headers=False,
            server_header=False,
            # Longer than OpenAI's clients keep a connection, so that none is closed as they use it.
            timeout_keep_alive=IDLE_SECONDS,
            backlog=MOST_CONNECTIONS,
            timeout_graceful_shutdown=_STOP_WITHIN,
            ssl_certfile=tls.cert if tls else None,
            ssl_keyfile=tls.key if tls else None,
            ssl_ca_certs=str(tls.client_ca) if tls and tls.client_ca else None,
            ssl_cert_reqs=ssl.CERT_REQUIRED if tls and tls.client_ca else ssl.CERT_NONE,
        )
        config.load()
        self._server = uvicorn.Server(config)
        self._listener = listener
        self._ended: Future[None] = Future()
        self._ended.set_running_or_notify_cancel()  # so that a cancelled waiter cannot cancel it
        self.loop = new_loop()

    async def __aenter__(self) -> Self:
        library = logging.getLogger("uvicorn.error")
        # Its warnings are about clients' bad requests, with which anyone could fill the log.
        library.setLevel(logging.ERROR)
        library.handlers = logging.getLogger("hedgebid").handlers
        threading.Thread(target=self._run, name="hedgebid-http", daemon=True).start()
        return self

    async def __aexit__(self, *_error: object) -> None:
        self._server.should_exit = True
        await asyncio.wrap_future(self._ended)

    async def wait(self) -> None:
        """Raises, should the server ever stop by itself."""
        await asyncio.wrap_future(self._ended)
        raise HedgebidError("the HTTP server has stopped: start again, and tasks in flight go on")

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
                runner.run(self._server.serve([self._listener]))
        except Exception as error:
            self._ended.set_exception(error)
        else:
            self._ended.set_result(None)


class _BoundedConnection(H11Protocol):
    """uvicorn limits neither the number of sockets nor the wait for a request's headers."""

    _idle: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        if len(self.connections) > most_connections():
            transport.abort()
        self._await_request()

    def on_response_complete(self) -> None:
        self._await_request()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._idle:
            self._idle.cancel()
        super().connection_lost(exc)

    def _await_request(self) -> None:
        if self._idle:
            self._idle.cancel()
        self._idle = self.loop.call_later(IDLE_SECONDS, self._close_if_idle)

    def _close_if_idle(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.close()
