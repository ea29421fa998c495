"""A socket that reads and writes in batches."""

import socket
import ssl

# One TLS record, so none is left half read.
_READ_SIZE = 16 << 10
_WRITE_SIZE = 256 << 10
_PLAIN_PUBLISH = 0x30
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class BufferedSocket:
    """paho makes three system calls to read a packet and one to write it; here many share one."""

    def __init__(self, raw: socket.socket) -> None:
        self._raw = raw
        self._incoming = b""
        self._taken = 0
        self._wanted = 0
        self._outgoing = bytearray()

    def fill(self) -> bool:
        """Read some of what has arrived, and say whether more may wait.

        Raises OSError when the link has ended.
        """
        try:
            data = self._raw.recv(max(_READ_SIZE, min(self._wanted, _WRITE_SIZE)))
        except _NOT_NOW:
            return False
        if not data:
            raise ConnectionResetError("the broker closed the connection")
        self._incoming, self._taken, self._wanted = self._incoming[self._taken :] + data, 0, 0
        return len(data) >= _READ_SIZE

    def pending(self) -> int:
        return len(self._incoming) - self._taken

    def recv(self, size: int) -> bytes:
        data = self._incoming[self._taken : self._taken + size]
        if not data:
            self._wanted = size
            raise BlockingIOError
        self._taken += len(data)
        return data

    def take_publish(self) -> tuple[bytes, bytes] | None:
        """The topic and body of the next packet, if it is a whole, short PUBLISH at QoS 0.

        Reading these ten times faster than paho is what lets an auctioneer shed a flood.
        """
        data, start = self._incoming, self._taken
        if len(data) - start < 5 or data[start] != _PLAIN_PUBLISH:
            return None
        length, start = data[start + 1], start + 2
        if length >= 128:
            if data[start] >= 128:
                return None
            length, start = length - 128 + (data[start] << 7), start + 1
        end, body = start + length, start + 2 + (data[start] << 8 | data[start + 1])
        if not body <= end <= len(data):
            return None
        self._taken = end
        return data[start + 2 : body], data[body:end]

    def send(self, data: bytes) -> int:
        self._outgoing += data
        return len(data)

    @property
    def backlog(self) -> int:
        return len(self._outgoing)

    def drain(self) -> bool:
        """Write what the system will take, and say whether that was all."""
        while self._outgoing:
            try:
                sent = self._raw.send(self._outgoing[:_WRITE_SIZE])
            except _NOT_NOW:
                return False
            del self._outgoing[:sent]
        return True

    def fileno(self) -> int:
        return self._raw.fileno()

    def close(self) -> None:
        self._raw.close()
