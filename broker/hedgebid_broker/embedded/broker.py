"""The embedded broker's life: one to a folder, on a lasting port, following the accounts."""

import asyncio
import contextlib
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from hedgebid_broker.auth.accounts import Account, Accounts
from hedgebid_broker.auth.local import LocalBroker
from hedgebid_broker.embedded.config import fingerprint, render
from hedgebid_broker.embedded.ports import free_port, is_free
from hedgebid_broker.embedded.server import WORKSPACE, PortTaken, Server
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.folder import ensure_market_folder, write_private
from hedgebid_broker.logs import get_logger
from hedgebid_broker.protocol.payload import DEFAULT_MAX_PAYLOAD
from hedgebid_broker.transport.tls import ServerTls
from hedgebid_broker.transport.urls import is_loopback

_WATCH_INTERVAL = 0.05
_PORT_ATTEMPTS = 5
_MEND_FOLDER = "Check that you can write to the market's folder, or set HEDGEBID_DIR to another"

_log = get_logger("embedded")


class EmbeddedBroker:
    """Runs NATS for as long as it is entered. Raises HedgebidError if that cannot start."""

    def __init__(
        self,
        folder: Path,
        *,
        max_payload: int = DEFAULT_MAX_PAYLOAD,
        host: str = "127.0.0.1",
        port: int | None = None,
        tls: ServerTls | None = None,
        allow_plaintext: bool = False,
    ) -> None:
        if not (tls or allow_plaintext or is_loopback(host)):
            raise HedgebidError(
                f"listening on {host!r} without TLS would send passwords and bids over the network "
                "in the clear: give a certificate and key, or pass --allow-plaintext"
            )
        if port is not None and not 0 <= port < 65536:
            raise HedgebidError(f"the broker's port must be from 1 to 65535, not {port}")
        self._folder = Path(folder).resolve()
        self._workspace = self._folder / WORKSPACE
        self._max_payload = max_payload
        self._host = "127.0.0.1" if host == "localhost" else host
        self._port = port
        self._tls = tls and ServerTls(
            cert=Path(tls.cert).absolute(),
            key=Path(tls.key).absolute(),
            client_ca=tls.client_ca and Path(tls.client_ca).absolute(),
        )
        self._accounts = Accounts(self._folder)
        self._server = Server(self._workspace)

    @property
    def url(self) -> str:
        return str(self._address.url)

    async def __aenter__(self) -> Self:
        started: Future[None] = Future()
        self._ended: Future[None] = Future()
        for future in (started, self._ended):
            future.set_running_or_notify_cancel()  # so that a cancelled waiter cannot cancel it
        self._stopping = threading.Event()
        # A thread of its own, so that agents can enrol while the event loop is busy.
        threading.Thread(target=self._run, args=[started], name="broker", daemon=True).start()
        try:
            await asyncio.wrap_future(started)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        self._stopping.set()
        await self.wait()

    async def wait(self) -> None:
        """Return once the server has ended."""
        await asyncio.wrap_future(self._ended)

    def _run(self, started: Future[None]) -> None:
        try:
            with contextlib.ExitStack() as cleanup:
                self._claim_folder(cleanup)
                cleanup.callback(self._server.stop)
                accounts = self._accounts.active()
                self._start(accounts)
                started.set_result(None)
                self._follow(accounts)
        except Exception as error:
            if started.done():
                _log.exception("the embedded broker failed")
            elif isinstance(error, OSError):
                started.set_exception(
                    HedgebidError(f"cannot start the embedded broker: {error}. {_MEND_FOLDER}")
                )
            else:
                started.set_exception(error)
        finally:
            self._ended.set_result(None)

    def _claim_folder(self, cleanup: contextlib.ExitStack) -> None:
        ensure_market_folder(self._folder)
        self._workspace.mkdir(mode=0o700, exist_ok=True)
        try:
            cleanup.enter_context(FileLock(self._workspace / "lock", timeout=0.5, mode=0o600))
        except Timeout:
            other = LocalBroker.read(self._folder)
            raise HedgebidError(
                f"a market is already running in {self._folder}"
                f"{f' at {other.url}' if other else ''}: use it, stop it, "
                "or set HEDGEBID_DIR to another folder"
            ) from None
        self._server.end_leftover()

    def _start(self, accounts: list[Account]) -> None:
        if self._tls:
            self._tls.check()
        if self._port and not is_free(self._host, self._port):
            raise PortTaken(f"port {self._port} is in use: stop what holds it, or choose another")
        last = LocalBroker.read(self._folder)
        for attempts_left in reversed(range(_PORT_ATTEMPTS)):
            port = self._port or free_port(self._host, last.port if last else None)
            self._address = LocalBroker(host=self._host, port=port, tls=self._tls)
            self._configure(accounts)
            try:
                self._server.start()
                break
            except PortTaken:  # between our look and the server's
                if self._port or not attempts_left:
                    raise
        if last and last.port != port and not self._port:
            _log.warning("the broker's port was taken, so it has moved", old=last.port, new=port)
        self._server.note_applied(fingerprint(accounts))
        self._address.write(self._folder)

    def _follow(self, applied: list[Account]) -> None:
        """Reload when the accounts change. NATS then cuts only the sessions that lost access."""
        seen = complaint = None
        while not self._stopping.wait(_WATCH_INTERVAL):
            if not self._server.running:
                _log.error("the embedded broker died", log=str(self._server.log))
                return
            try:
                status = self._accounts.path.stat()
                version = (status.st_ino, status.st_mtime_ns, status.st_size)
                if version != seen:
                    if (accounts := self._accounts.active()) != applied:
                        self._configure(accounts)
                        self._server.reload()
                        self._server.note_applied(fingerprint(accounts))
                    applied, seen, complaint = accounts, version, None
            except FileNotFoundError:
                pass
            except (OSError, HedgebidError) as error:
                if complaint is None:
                    complaint = str(error)
                    _log.error("the broker keeps its earlier accounts", cause=complaint)

    def _configure(self, accounts: list[Account]) -> None:
        text = render(self._workspace, self._address, self._max_payload, accounts)
        write_private(self._server.config, text)
