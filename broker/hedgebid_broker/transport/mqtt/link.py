"""One connection to one broker. Only this file reaches into aiomqtt and paho."""

import asyncio
import contextlib
import logging
import secrets
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any, cast

import aiomqtt
import paho.mqtt.client as paho

from hedgebid_broker.auth.logins import Login
from hedgebid_broker.transport import Packet
from hedgebid_broker.transport.mqtt.buffers import BufferedSocket
from hedgebid_broker.transport.urls import Node

KEEPALIVE = 5
# Sessions are clean, so QoS 1 would redeliver nothing; in NATS it would tie every message to Raft.
QOS = 0
_CONNECT_TIMEOUT = 3
_REPLY_TIMEOUT = 10
_MAX_BACKLOG = 256 << 20
# How long a backlog may hold up timers. Left unread, it makes them repeat what it would answer.
_READ_FOR = 0.005
_UNUSED_FILTER = "hedgebid/none"

_SILENT = logging.Logger("hedgebid.mqtt.library")
_SILENT.disabled = True


class Link(aiomqtt.Client):
    """An aiomqtt client that is used once, with the per-message path made direct.

    aiomqtt's own `publish` costs a task and a scan of all pending calls, and hangs when the link
    drops. Its queue costs a task per message, and a topic that it cannot parse ends the link.
    """

    def __init__(
        self, login: Login, node: Node, will: Packet | None, deliver: Callable[[str, bytes], None]
    ) -> None:
        super().__init__(
            node.host,
            node.port,
            username=login.user,
            password=login.password,
            # Whoever knows a client's id can throw it off the broker.
            identifier=f"hedgebid{secrets.token_hex(16)}",
            clean_session=True,
            will=aiomqtt.Will(will.topic, will.data, QOS) if will else None,
            keepalive=KEEPALIVE,
            timeout=_REPLY_TIMEOUT,
            tls_context=login.tls,
            logger=_SILENT,
        )
        self._client.disable_logger()
        self._client.on_publish = None
        self._client.connect_timeout = _CONNECT_TIMEOUT
        self._deliver = deliver
        self._socket: BufferedSocket | None = None
        self._ticker: asyncio.TimerHandle | None = None
        self._backed_up = False
        self._uploading = False
        self.ended: asyncio.Future[str] = self._loop.create_future()
        """Resolves to the cause."""

    async def connect(self) -> None:
        try:
            await self.__aenter__()
        except BaseException:
            self.abort("could not connect")
            raise

    def send(self, topic: str, data: bytes, retain: bool) -> bool:
        """False if the message was dropped, because too much is waiting for the broker."""
        if self._socket is None or self._socket.backlog > _MAX_BACKLOG:
            return False
        self._client.publish(topic, data, QOS, retain)
        return True

    async def listen(self, filters: Sequence[str]) -> list[str]:
        """Subscribe, and return the filters that the broker refused."""
        if not filters:
            return []
        if self.ended.done():
            raise aiomqtt.MqttError(self.ended.result())
        codes: Sequence[Any] = await self.subscribe([(each, QOS) for each in filters])
        return [each for each, code in zip(filters, codes, strict=False) if code.is_failure]

    async def flush(self) -> None:
        """Return once the broker has read all that was sent, or the link has ended."""
        if not self.ended.done():
            # A request with no effect, which brokers answer in its turn.
            await self.unsubscribe(_UNUSED_FILTER)

    async def finish(self, timeout: float) -> None:
        """Disconnect without a will, once the broker has what was sent."""
        try:
            async with asyncio.timeout(timeout):
                await self.flush()
                if not self.ended.done():
                    self._client.disconnect()
                    await asyncio.shield(self.ended)
        except (TimeoutError, aiomqtt.MqttError):
            pass
        finally:
            self.abort("closed")

    def abort(self, cause: str) -> None:
        """Drop the link at once, so that the broker publishes the will."""
        if self.ended.done():
            return
        self.ended.set_result(cause)
        if self._ticker:
            self._ticker.cancel()
        if buffered := self._socket:
            self._socket = None
            if not self._loop.is_closed():
                self._loop.remove_reader(buffered.fileno())
                self._loop.remove_writer(buffered.fileno())
            with contextlib.suppress(OSError):
                buffered.drain()
            self._client._sock_close()
        awaited: list[asyncio.Future[Any]] = [self._connected, *self._pending_subscribes.values()]
        for waiting in awaited:
            if not waiting.done():
                waiting.set_exception(aiomqtt.MqttError(cause))
                waiting.exception()  # nobody may be left to await it
        for confirmation in self._pending_unsubscribes.values():
            confirmation.set()

    def _client_connect(self) -> None:
        # In a worker thread. The socket is handed over only when that thread is done with it.
        super()._client_connect()
        try:
            self._loop.call_soon_threadsafe(self._attach)
        except RuntimeError:
            self._client._sock_close()

    def _attach(self) -> None:
        if self.ended.done():
            self._client._sock_close()
            return
        raw = cast(socket.socket, self._client.socket())
        with contextlib.suppress(OSError):  # a link that is already reset fails on first use
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = BufferedSocket(raw)
        self._client._sock = cast(Any, self._socket)
        self._loop.add_reader(raw.fileno(), self._read)
        self._ticker = self._loop.call_later(1, self._tick)
        self._write()

    def _read(self) -> None:
        ends, more = time.monotonic() + _READ_FOR, True
        try:
            while self._socket and more:
                more = self._socket.fill()
                self._take_packets()
                more = more and time.monotonic() < ends
        except Exception as error:
            self.abort(str(error))
        self._write()

    def _take_packets(self) -> None:
        while self._socket and self._socket.pending():
            between_packets = not self._client._in_packet["command"]
            if between_packets and (packet := self._socket.take_publish()):
                self._deliver(packet[0].decode(errors="replace"), packet[1])
            else:
                self._client.loop_read()

    def _write(self) -> None:
        try:
            if self._socket and self._client.want_write():
                self._client.loop_write()
            if self._socket and self._socket.drain() == self._backed_up:
                self._backed_up = not self._backed_up
                if self._backed_up:
                    self._loop.add_writer(self._socket.fileno(), self._write_more)
                else:
                    self._loop.remove_writer(self._socket.fileno())
        except OSError as error:
            self.abort(str(error))

    def _write_more(self) -> None:
        self._uploading = True
        self._write()

    def _tick(self) -> None:
        self._ticker = self._loop.call_later(1, self._tick)
        # A ping waits behind a long upload, whose progress is proof enough of a live broker.
        if not self._uploading:
            self._client.loop_misc()
        self._uploading = False

    def _on_message(self, client: Any, userdata: Any, message: paho.MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            return
        self._deliver(topic, bytes(message.payload))

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._socket:
            self._loop.call_soon(self._write)

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._socket:
            self.abort("the broker stopped answering")

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        """Left to `_attach`."""

    def _on_socket_unregister_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """Left to `_write`."""

    def _on_disconnect(self, *details: Any, **named: Any) -> None:
        """Reported through `ended`."""
