"""Server-sent events, read from packets that may end anywhere."""

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class EventReader:
    """Gives each event's data as bytes, so a character that two packets share is whole by then."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._line = bytearray()
        self._data: list[bytes] = []
        self._size = 0
        self._after_return = False

    def feed(self, packet: bytes) -> list[bytes]:
        """The events that this packet completes. Raises ValueError for one that is too long."""
        if self._after_return:
            packet = packet.removeprefix(b"\n")
        self._after_return = packet.endswith(b"\r")
        if b"\r" in packet:
            packet = packet.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        *lines, rest = packet.split(b"\n")
        if lines and self._line:
            lines[0] = bytes(self._line) + lines[0]
            self._line.clear()
        self._line += rest
        events = []
        for line in lines:
            name, _, data = line.removeprefix(_BYTE_ORDER_MARK).partition(b":")
            # llama.cpp has sent its failures in a field of their own.
            if name == b"error":
                name, data = b"data", b'{"error":%b}' % data
            if name == b"data":
                self._data.append(data.removeprefix(b" "))
                self._size += len(line)
            elif not line and self._data:
                events.append(b"\n".join(self._data))
                self._data.clear()
                self._size = 0
        if self._size + len(self._line) > self._longest:
            raise ValueError(f"an event is over {self._longest:,} bytes")
        return events

    def end(self) -> list[bytes]:
        """The last event, for servers that leave out the blank line after it."""
        return self.feed(b"\n\n\n")
