"""A broker for one examination, apart from any market, and the provider's process."""

import asyncio
import contextlib
import os
import signal
import subprocess
import tempfile
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hedgebid.tools.conformance.examiner import Examiner, ExamOptions
from hedgebid_broker.auth.accounts import Accounts
from hedgebid_broker.auth.logins import Login
from hedgebid_broker.embedded import EmbeddedBroker
from hedgebid_broker.errors import HedgebidError
from hedgebid_broker.transport.mqtt import MqttTransport
from hedgebid_broker.transport.urls import Node, parse_url

# Each of these could lead a provider to a live market, or into one of its accounts.
_WITHHELD = [f"HEDGEBID_{name}_FILE" for name in ("PASSWORD", "CA", "CERT", "KEY")]
_POLITE_SECONDS = 2
_OUTPUT_KEPT = 4000


@dataclass(frozen=True)
class _FixedLogin:
    """Unlike `transport_for`, this reads nothing from the environment."""

    name: str
    given: Login

    def login(self) -> Login:
        return self.given


class _Relay:
    """Stands between the provider and the broker, so that their connection can be broken."""

    def __init__(self, broker: Node) -> None:
        self._broker = broker
        self._writers: set[asyncio.StreamWriter] = set()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
            back, forth = await asyncio.open_connection(*self._broker)
            await asyncio.gather(self._copy(reader, forth), self._copy(back, writer))

    def cut(self) -> None:
        for writer in self._writers:
            writer.transport.abort()

    async def _copy(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writers.add(writer)
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()
        self._writers.discard(writer)


@contextlib.asynccontextmanager
async def open_sandbox(
    name: str, options: ExamOptions
) -> AsyncIterator[tuple[Examiner, dict[str, str]]]:
    """The examiner, and the variables that lead the provider `name` to it."""
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hedgebid-conform-")))
        accounts = Accounts(folder)
        provider = accounts.add(name, roles=["provider"])
        own = accounts.add("examiner" if name != "examiner" else "auctioneer", roles=["auctioneer"])
        url = parse_url((await stack.enter_async_context(EmbeddedBroker(folder))).url)
        relay = _Relay(url.nodes[0])
        server = await asyncio.start_server(relay.serve, "127.0.0.1", 0)
        stack.callback(relay.cut)
        stack.callback(server.close)
        transport = MqttTransport(_FixedLogin(own.name, Login(url, own.name, own.password)))
        examiner = Examiner(transport, options, relay.cut)
        stack.push_async_callback(transport.close)
        await transport.open(examiner, filters=["hedgebid/up/#"])
        variables = {
            "HEDGEBID_URL": f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}",
            "HEDGEBID_USER": name,
            "HEDGEBID_PASSWORD": provider.password or "",
            "HEDGEBID_DIR": str(folder / "provider"),
        }
        yield examiner, variables


class ExaminedProcess:
    """The provider's process. Its output is kept for when something goes wrong."""

    def __init__(self, process: subprocess.Popen[bytes], output: Path) -> None:
        self._process = process
        self._output = output

    def is_gone(self) -> bool:
        return self._process.poll() is not None

    async def ended(self) -> int:
        while not self.is_gone():  # noqa: ASYNC110 (this loop has no subprocesses on Windows)
            await asyncio.sleep(0.05)
        return self._process.returncode

    def last_words(self) -> list[str]:
        with self._output.open("rb") as file:
            file.seek(max(0, self._output.stat().st_size - _OUTPUT_KEPT))
            return file.read(_OUTPUT_KEPT).decode(errors="replace").splitlines()[-10:]

    def end(self) -> None:
        for force in False, True:
            with contextlib.suppress(OSError):
                if os.name == "posix":
                    os.killpg(self._process.pid, signal.SIGKILL if force else signal.SIGTERM)
                else:
                    self._process.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_POLITE_SECONDS)


@contextlib.contextmanager
def launch(arguments: Sequence[str], variables: dict[str, str]) -> Iterator[ExaminedProcess]:
    """Run the provider's command, with these variables set, for as long as this is entered."""
    inherited = {name: value for name, value in os.environ.items() if name not in _WITHHELD}
    output = Path(variables["HEDGEBID_DIR"]).with_name("provider.log")
    try:
        with output.open("wb") as file:
            process = subprocess.Popen(
                arguments,
                env=inherited | variables,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
    except OSError as error:
        raise HedgebidError(
            f"cannot run {arguments[0]!r} ({error.strerror}): check its name and PATH; "
            "there is no shell, so leave out the quotes"
        ) from None
    candidate = ExaminedProcess(process, output)
    try:
        yield candidate
    finally:
        candidate.end()
