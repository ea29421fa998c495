"""Accounts and their access rules in the formats of NATS and Mosquitto."""

import base64
import hashlib
import json
import secrets
from collections.abc import Iterable, Sequence

from hedgebid_broker.auth.accounts import Account
from hedgebid_broker.protocol.payload import max_message_size

_HEADER = "# Written by hedgebid from its accounts. Edits are lost at the next export.\n"
# Passwords are 192 random bits, so a slow hash would add nothing but a cost to each connection.
_BCRYPT_ROUNDS = 4
_PBKDF2_ROUNDS = 101
_ROOM_FOR_HEADERS = 4 << 10


def packet_limit(max_payload: int) -> int:
    """The size limit to give a broker, which counts the topic and its own headers too."""
    return max_message_size(max_payload) + _ROOM_FOR_HEADERS


def nats_users(accounts: Iterable[Account], *, hashed: bool = True) -> str:
    """An `authorization` block, to include in a NATS configuration."""
    users = [
        {
            "user": account.name,
            "password": _bcrypt(account.password) if hashed else account.password,
            # The native protocol has reply subjects and headers, which these rules do not cover.
            "allowed_connection_types": ["MQTT"],
            "permissions": {
                "publish": {"allow": _subjects(account.permissions.publish)},
                "subscribe": {"allow": _subjects(account.permissions.subscribe)},
            },
        }
        for account in accounts
        if account.password
    ]
    # With no users at all, NATS would let everyone in.
    nobody = {"user": "(nobody)", "password": secrets.token_hex(24)}
    if hashed:
        nobody["password"] = _bcrypt(nobody["password"])
    closed = {"publish": {"deny": [">"]}, "subscribe": {"deny": [">"]}}
    lines = "".join(
        f"    {json.dumps(user)}\n" for user in users or [nobody | {"permissions": closed}]
    )
    return f"{_HEADER}authorization {{\n  timeout: 10\n  users: [\n{lines}  ]\n}}\n"


def mosquitto_passwords(accounts: Iterable[Account]) -> str:
    return "".join(
        f"{account.name}:{_pbkdf2(account.password)}\n" for account in accounts if account.password
    )


def mosquitto_acl(accounts: Iterable[Account]) -> str:
    lines = [_HEADER]
    for account in accounts:
        if account.password:
            lines.append(f"\nuser {account.name}\n")
            lines += [f"topic write {topic}\n" for topic in account.permissions.publish]
            lines += [f"topic read {topic}\n" for topic in account.permissions.subscribe]
    return "".join(lines)


def _subjects(filters: Sequence[str]) -> list[str]:
    subjects = []
    for topic_filter in filters:
        subject = topic_filter.replace("/", ".").replace("+", "*")
        if subject.endswith(".#"):
            # `x/#` also matches `x`, and NATS subscribes to the two separately.
            subjects += [subject[:-1] + ">", subject[:-2]]
        else:
            subjects.append(subject)
    return subjects


def _bcrypt(password: str) -> str:
    import bcrypt

    return bcrypt.hashpw(password.encode(), bcrypt.gensalt(_BCRYPT_ROUNDS, b"2a")).decode()


def _pbkdf2(password: str) -> str:
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _PBKDF2_ROUNDS)
    encoded = [base64.b64encode(part).decode() for part in (salt, digest)]
    return f"$7${_PBKDF2_ROUNDS}${encoded[0]}${encoded[1]}"
