"""One connection to one broker, used once.

paho opens it, through its public interface: TCP, TLS, the login and the will. From then on this
file reads and writes the socket, many packets to a system call.
"""

import asyncio
import contextlib
import os
import secrets
import socket
import ssl
import string
import time
import weakref
from collections.abc import Callable, Sequence

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from hedgebid_broker.auth.logins import Login
from hedgebid_broker.transport import Packet
from hedgebid_broker.transport.mqtt import packets
from hedgebid_broker.transport.mqtt.failures import (
    ConnectionFailed,
    LoginRefused,
    SubscriptionCut,
)
from hedgebid_broker.transport.urls import Node

_CONNECT_TIMEOUT = 3
_REPLY_TIMEOUT = 10
_MAX_BACKLOG = 256 << 20
# More than a TLS record, so that none is left half read where the event loop cannot see it.
_READ_SIZE = 64 << 10
_FULL_READ = 16 << 10
_WRITE_SIZE = 256 << 10
# How long a backlog may hold up timers. Left unread, it makes them repeat what it would answer.
_READ_FOR = 0.005
_FILTERS_AT_ONCE = 8  # the limit of AWS IoT Core
_UNUSED_FILTER = "hedgebid/none"
_NOT_NOW = (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_CONNACK = 0  # stands for the number of the request that it answers, which no other has

_open: "weakref.WeakSet[MqttConnection]" = weakref.WeakSet()


class MqttConnection:
    """Methods that wait raise ConnectionFailed. `ended` resolves to the cause of the end."""

    def __init__(
        self, login: Login, node: Node, will: Packet | None, deliver: Callable[[str, bytes], None]
    ) -> None:
        self._login, self._node, self._will, self._deliver = login, node, will, deliver
        self._loop = asyncio.get_running_loop()
        # Whoever knows a client's id can throw it off the broker. The standard promises only 23
        # letters and digits, which leaves 89 random bits.
        letters = string.ascii_letters + string.digits
        self.client_id = "hedgebid" + "".join(secrets.choice(letters) for _ in range(15))
        self.ended: asyncio.Future[str] = self._loop.create_future()
        self._client: paho.Client | None = None
        self._socket: socket.socket | None = None
        self._reader = packets.PacketReader()
        self._outgoing = bytearray()
        self._write_is_due = False
        self._backed_up = False
        self._replies: dict[int, asyncio.Future[bytes | None]] = {}
        self._last_number = 0
        self._ticker: asyncio.TimerHandle | None = None
        self._quiet_ticks = 0
        self._pinged = self._loop.time()

    @property
    def backlog(self) -> int:
        """Bytes that wait for the broker to take them."""
        return len(self._outgoing)

    async def connect(self) -> None:
        """Log in. Raises LoginRefused if the broker answers with a refusal."""
        answer = self._replies[_CONNACK] = self._loop.create_future()
        try:
            await self._loop.run_in_executor(None, self._open_socket)
            reply = await self._reply(answer)
            if reply[1:] != b"\0":
                raise LoginRefused(reply[-1] if reply else 0xFF)
        except BaseException as error:
            self.abort("could not connect")
            if isinstance(error, OSError | ValueError):
                raise ConnectionFailed(str(error)) from None
            raise

    def send(self, topic: str, data: bytes, retain: bool = False) -> bool:
        """False if the message was dropped, because too much is waiting for the broker."""
        if self._socket is None or len(self._outgoing) > _MAX_BACKLOG:
            return False
        self._outgoing += packets.publish_header(topic, len(data), retain)
        self._queue(data)
        return True

    async def subscribe(self, filters: Sequence[str]) -> list[str]:
        """Returns the filters that the broker refused. Raises SubscriptionCut if it hung up."""
        groups = [
            filters[start : start + _FILTERS_AT_ONCE]
            for start in range(0, len(filters), _FILTERS_AT_ONCE)
        ]
        answers = [self._request(packets.subscribe(n := self._number(), g), n) for g in groups]
        refused: list[str] = []
        for index, (group, answer) in enumerate(zip(groups, answers, strict=True)):
            try:
                codes = await self._reply(answer)
            except ConnectionFailed as error:
                if not self.ended.done():
                    raise
                raise SubscriptionCut(str(error), group, index * _FILTERS_AT_ONCE) from None
            pairs = zip(group, codes, strict=False)
            refused += [each for each, code in pairs if code >= packets.REFUSED_FILTER]
        return refused

    async def unsubscribe(self, topic_filter: str) -> None:
        number = self._number()
        await self._reply(self._request(packets.unsubscribe(number, topic_filter), number))

    def mark(self) -> asyncio.Future[bytes | None]:
        """Resolves once the broker has read all that was sent, or to None if the end came first."""
        # A request with no effect, which brokers answer in its turn.
        number = self._number()
        return self._request(packets.unsubscribe(number, _UNUSED_FILTER), number)

    async def flush(self) -> bool:
        """Wait until the broker has read all that was sent. False if it hung up first."""
        try:
            await self._reply(self.mark())
        except ConnectionFailed:
            if not self.ended.done():
                raise
            return False
        return True

    async def finish(self, timeout: float) -> None:
        """Disconnect without a will, once the broker has what was sent."""
        try:
            async with asyncio.timeout(timeout):
                if await self.flush():
                    self._queue(packets.DISCONNECT)
        except (TimeoutError, ConnectionFailed):
            pass
        finally:
            self.abort("closed")

    def abort(self, cause: str) -> None:
        """End the connection at once. Unless it was finished, the broker publishes the will."""
        if self.ended.done():
            return
        self.ended.set_result(cause)
        if self._ticker:
            self._ticker.cancel()
        if (raw := self._socket) is not None:
            if not self._loop.is_closed():
                self._loop.remove_reader(raw.fileno())
                self._loop.remove_writer(raw.fileno())
            with contextlib.suppress(OSError):
                self._drain(raw)
            self._socket = self._client = None
            _open.discard(self)
            raw.close()
        self._outgoing.clear()
        replies, self._replies = self._replies, {}
        for answer in replies.values():
            if not answer.done():
                answer.set_result(None)

    # Opening

    def _open_socket(self) -> None:
        """Blocks, so it runs in a thread. The event loop gets the socket when that is done."""
        login = self._login
        client = paho.Client(CallbackAPIVersion.VERSION2, self.client_id, clean_session=True)
        client.connect_timeout = _CONNECT_TIMEOUT
        if login.user is not None:
            client.username_pw_set(login.user, login.password)
        if login.tls is not None:
            client.tls_set_context(login.tls)
        if self._will is not None:
            client.will_set(self._will.topic, self._will.data)
        client.connect(self._node.host, self._node.port, login.keepalive)
        while client.want_write() and client.socket() is not None:
            client.loop_write()
        raw = client.socket()
        if not isinstance(raw, socket.socket):
            raise ConnectionResetError("the broker closed the connection")
        try:
            self._loop.call_soon_threadsafe(self._attach, client, raw)
        except RuntimeError:
            raw.close()

    def _attach(self, client: paho.Client, raw: socket.socket) -> None:
        if self.ended.done():
            raw.close()
            return
        raw.setblocking(False)
        with contextlib.suppress(OSError):  # one that is already reset fails on first use
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # paho closes the socket when its client is collected.
        self._client, self._socket = client, raw
        _open.add(self)
        self._loop.add_reader(raw.fileno(), self._read)
        self._ticker = self._loop.call_later(1, self._tick)

    # Requests

    def _number(self) -> int:
        self._last_number = self._last_number % 0xFFFF + 1
        return self._last_number

    def _request(self, packet: bytes, number: int) -> asyncio.Future[bytes | None]:
        answer: asyncio.Future[bytes | None] = self._loop.create_future()
        if self._socket is None:
            answer.set_result(None)
        else:
            self._replies[number] = answer
            self._queue(packet)
        return answer

    async def _reply(self, answer: asyncio.Future[bytes | None]) -> bytes:
        await asyncio.wait([answer], timeout=_REPLY_TIMEOUT)
        if not answer.done():
            raise ConnectionFailed(f"no answer in {_REPLY_TIMEOUT} seconds")
        if (reply := answer.result()) is None:
            raise ConnectionFailed(self.ended.result() if self.ended.done() else "not connected")
        return reply

    # Reading and writing

    def _read(self) -> None:
        # What the listener sends in answer goes out below, without another turn of the loop.
        self._write_is_due = True
        try:
            if self._read_once():
                ends = time.monotonic() + _READ_FOR
                while self._read_once() and time.monotonic() < ends:
                    pass
        except (OSError, ValueError) as error:
            self.abort(str(error))
        finally:
            self._write()

    def _read_once(self) -> bool:
        """Returns whether more may be waiting."""
        if self._socket is None:
            return False
        try:
            data = self._socket.recv(_READ_SIZE)
        except _NOT_NOW:
            return False
        if not data:
            raise ConnectionResetError("the broker closed the connection")
        self._quiet_ticks = 0
        for kind, topic, body in self._reader.feed(data):
            if kind != packets.PUBLISH:
                self._on_reply(kind, body)
                continue
            try:
                name = topic.decode()
            except UnicodeDecodeError:
                continue
            if self._socket is not None:
                self._deliver(name, body)
        return len(data) >= _FULL_READ

    def _on_reply(self, kind: int, body: bytes) -> None:
        if kind == packets.CONNACK:
            number, reply = _CONNACK, body
        elif kind != packets.PINGRESP:
            number, reply = int.from_bytes(body[:2]), body[2:]
        else:
            return
        if (answer := self._replies.pop(number, None)) and not answer.done():
            answer.set_result(reply)

    def _queue(self, data: bytes) -> None:
        self._outgoing += data
        if not self._write_is_due:
            self._write_is_due = True
            self._loop.call_soon(self._write)

    def _write(self) -> None:
        self._write_is_due = False
        if (raw := self._socket) is None or not self._outgoing:
            return
        try:
            done = self._drain(raw)
        except OSError as error:
            # The broker's last answers show how far it got.
            with contextlib.suppress(OSError, ValueError):
                self._read_once()
            self.abort(str(error))
            return
        if done == self._backed_up:
            self._backed_up = not done
            if done:
                self._loop.remove_writer(raw.fileno())
            else:
                self._loop.add_writer(raw.fileno(), self._write_more)

    def _write_more(self) -> None:
        # A ping waits behind a long upload, whose progress is proof enough of a live broker.
        self._quiet_ticks = 0
        self._write()

    def _drain(self, raw: socket.socket) -> bool:
        """Write what the system will take, and say whether that was all."""
        outgoing = self._outgoing
        while outgoing:
            try:
                sent = raw.send(
                    outgoing if len(outgoing) <= _WRITE_SIZE else outgoing[:_WRITE_SIZE]
                )
            except _NOT_NOW:
                return False
            del outgoing[:sent]
        return True

    def _tick(self) -> None:
        """Silence is counted in ticks, so that a pause of this process is not the broker's."""
        self._ticker = self._loop.call_later(1, self._tick)
        self._quiet_ticks += 1
        now = self._loop.time()
        if self._quiet_ticks > 2 * self._login.keepalive:
            self.abort("the broker stopped answering")
        elif now - self._pinged > self._login.keepalive - 1 and _CONNACK not in self._replies:
            self._pinged = now
            self._queue(packets.PING)


def _let_go_in_child() -> None:
    """A forked child's copy of a socket would hide its parent's death from the broker."""
    for connection in _open:
        if (raw := connection._socket) is not None and raw.fileno() >= 0:
            connection._socket = None
            # Replaced and not closed, since the child's objects still own that descriptor.
            nothing = os.open(os.devnull, os.O_RDWR)
            os.dup2(nothing, raw.fileno(), inheritable=False)
            os.close(nothing)
    _open.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
