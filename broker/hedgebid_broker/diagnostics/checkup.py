"""What `hedgebid doctor` asks of a broker."""

import secrets
import statistics
import time
from typing import Literal, NamedTuple

from hedgebid_broker.auth.access import echo
from hedgebid_broker.auth.exports import packet_limit
from hedgebid_broker.auth.logins import Login
from hedgebid_broker.diagnostics.probe import leaks_for
from hedgebid_broker.errors import NoMarket
from hedgebid_broker.protocol.payload import max_message_size
from hedgebid_broker.transport.mqtt.tester import Tester
from hedgebid_broker.transport.urls import is_loopback

_ROUND_TRIPS = 9
# A delayed TCP acknowledgement, which Nagle's algorithm waits for, takes 40 ms or more.
_NAGLE_DELAY = 0.03
_ECHO_TIMEOUT = 3
_LARGE_ECHO_TIMEOUT = 10
_ROOM_FOR_TOPIC = 256


class Finding(NamedTuple):
    """One line of the doctor's report."""

    check: str
    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str


async def check_broker(login: Login, name: str, max_payload: int) -> list[Finding]:
    """Raises NoMarket if the broker cannot be reached at all."""
    topic = echo(name, secrets.token_hex(8))
    async with Tester(login, [topic]) as tester:
        who = f"as {login.user}" if login.user else "with no password"
        findings = [Finding("broker", "ok", f"connected to {login.url} {who}"), _tls(login)]
        findings.append(await _sealed(login))
        if await _echo(tester, topic, b"?", _ECHO_TIMEOUT) is None:
            cause = f"the broker's rules do not let {name} write and read {echo(name, '+')}"
            skipped = f"{cause}; `hedgebid accounts export` writes rules that do"
            return [
                *findings,
                Finding("round trip", "skipped", skipped),
                Finding("payload limit", "skipped", cause),
            ]
        findings.append(await _round_trip(tester, topic))
    return [*findings, await _payload_limit(login, topic, max_payload)]


def _tls(login: Login) -> Finding:
    if login.url.tls:
        return Finding("tls", "ok", "the link is encrypted and the broker's certificate is trusted")
    if all(is_loopback(node.host) for node in login.url.nodes):
        return Finding("tls", "ok", "not needed: this link stays on this machine")
    detail = "passwords and bids cross the network in the clear: give the broker TLS, use mqtts://"
    return Finding("tls", "warning", detail)


async def _sealed(login: Login) -> Finding:
    try:
        leaks = await leaks_for(login)
    except NoMarket as error:
        return Finding("sealed bids", "failed", str(error))
    if not leaks:
        return Finding("sealed bids", "ok", "the broker stopped a forged bid and a foreign inbox")
    return Finding(
        "sealed bids",
        "failed",
        f"{'; '.join(leaks)}. A provider that sees or forges bids can game the auction, so an "
        "auctioneer will not start here without --allow-leaks. Install the users and rules from "
        "`hedgebid accounts export`, and turn off anonymous access",
    )


async def _round_trip(tester: Tester, topic: str) -> Finding:
    trips, waits = [], []
    for _ in range(_ROUND_TRIPS):
        single = await _echo(tester, topic, b"?", _ECHO_TIMEOUT)
        # Nagle's algorithm holds back a small write until the one before it is acknowledged.
        burst = await _echo(tester, topic, b"?", _ECHO_TIMEOUT, copies=3)
        if single is None or burst is None:
            return Finding("round trip", "failed", "the broker lost a message: check its load")
        trips.append(single)
        waits.append(burst)
    fastest, usual = min(trips), statistics.median(waits)
    if usual - fastest > _NAGLE_DELAY:
        return Finding(
            "round trip",
            "warning",
            f"{usual * 1000:.0f} ms where {fastest * 1000:.1f} ms is possible, which looks like "
            "Nagle's algorithm: set `set_tcp_nodelay true` in Mosquitto, or your broker's like",
        )
    return Finding("round trip", "ok", f"{statistics.median(trips) * 1000:.1f} ms")


async def _payload_limit(login: Login, topic: str, max_payload: int) -> Finding:
    async def fits(payload: int) -> bool:
        # A connection for each size, since a broker hangs up on a message that is too long.
        async with Tester(login, [topic]) as tester:
            message = bytes(max_message_size(payload) + _ROOM_FOR_TOPIC)
            return await _echo(tester, topic, message, _LARGE_ECHO_TIMEOUT) is not None

    if await fits(max_payload):
        return Finding("payload limit", "ok", f"payloads of {max_payload:,} bytes fit")
    low, high = 0, -(-max_payload // 1024)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if await fits(middle * 1024) else (low, middle)
    lower = f", or set HEDGEBID_MAX_PAYLOAD to {low * 1024}" if low else ""
    return Finding(
        "payload limit",
        "failed",
        f"payloads of {max_payload:,} bytes need messages of {max_message_size(max_payload):,}, "
        "and the broker did not carry one: set max_packet_size (Mosquitto), max_payload (NATS) or "
        f"mqtt.max_packet_size_authenticated (RabbitMQ) to {packet_limit(max_payload)}{lower}",
    )


async def _echo(
    tester: Tester, topic: str, data: bytes, timeout: float, copies: int = 1
) -> float | None:
    """The seconds until every copy came back, or None."""
    tester.heard.clear()
    start = time.perf_counter()
    for _ in range(copies):
        tester.send(topic, data)
    arrived = await tester.until(lambda: len(tester.heard) >= copies, timeout)
    return time.perf_counter() - start if arrived else None
