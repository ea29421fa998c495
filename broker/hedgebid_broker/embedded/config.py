"""The embedded server's configuration."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

from hedgebid_broker.auth.accounts import Account
from hedgebid_broker.auth.exports import nats_users, packet_limit
from hedgebid_broker.auth.local import LocalBroker
from hedgebid_broker.transport.urls import Node


def render(
    workspace: Path, address: LocalBroker, max_payload: int, accounts: Iterable[Account]
) -> str:
    """The text of the NATS configuration."""
    limit = packet_limit(max_payload)
    mqtt: dict[str, object] = {
        "listen": str(Node(address.host, address.port)),
        "ack_wait": "2s",
        "consumer_memory_storage": True,
    }
    if tls := address.tls:
        files = {"cert_file": str(tls.cert), "key_file": str(tls.key), "timeout": 10}
        clients = {"ca_file": str(tls.client_ca), "verify": True} if tls.client_ca else {}
        mqtt["tls"] = files | clients
    settings = {
        "server_name": "hedgebid",
        "listen": "127.0.0.1:-1",  # the native port cannot be turned off; no account may use it
        "max_payload": limit,
        "max_pending": max(256 << 20, 4 * limit),
        "pid_file": str(workspace / "nats.pid"),
        "log_file": str(workspace / "nats.log"),
        "logfile_size_limit": 4 << 20,
        "logfile_max_num": 2,
        # Bounded, so that no agent can fill the ledger's disk with retained or QoS 1 messages.
        "jetstream": {"store_dir": str(workspace / "queues"), "max_file_store": 1 << 30},
        "mqtt": mqtt,
    }
    lines = [f"{key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in settings.items()]
    # The passwords are in the same owner-only folder already, and hashes would slow each reload.
    return "".join(lines) + nats_users(accounts, hashed=False)


def fingerprint(accounts: Iterable[Account]) -> str:
    return hashlib.sha256("".join(each.model_dump_json() for each in accounts).encode()).hexdigest()
