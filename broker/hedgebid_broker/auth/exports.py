"""Accounts and their access rules in the formats of NATS, Mosquitto and RabbitMQ."""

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
    """The text of a `password_file`."""
    return "".join(
        f"{account.name}:{_pbkdf2(account.password)}\n" for account in accounts if account.password
    )


def mosquitto_acl(accounts: Iterable[Account]) -> str:
    """The text of an `acl_file`."""
    lines = [_HEADER]
    for account in accounts:
        if account.password:
            lines.append(f"\nuser {account.name}\n")
            lines += [f"topic write {topic}\n" for topic in account.permissions.publish]
            lines += [f"topic read {topic}\n" for topic in account.permissions.subscribe]
    return "".join(lines)


def rabbitmq_definitions(accounts: Iterable[Account]) -> str:
    """Users and rules to import. An import deletes nobody, so a revoked account is locked."""
    users, resources, topic_rules = [], [], []
    for account in accounts:
        where = {"user": account.name, "vhost": "/"}
        users.append(
            {
                "name": account.name,
                "password_hash": _salted_sha256(account.password or secrets.token_hex(24)),
                "hashing_algorithm": "rabbit_password_hashing_sha256",
                "tags": [],
            }
        )
        own = r"^(amq\.topic|mqtt-subscription-.*)$" if account.password else "^$"
        queues = "^mqtt-subscription-" if account.password else "^$"
        resources.append(where | {"configure": queues, "write": own, "read": own})
        publish, subscribe = account.permissions if account.password else ((), ())
        rules = {"write": _routing_keys(publish), "read": _routing_keys(subscribe)}
        topic_rules.append(where | {"exchange": "amq.topic"} | rules)
    definitions = {
        "vhosts": [{"name": "/"}],
        "users": users,
        "permissions": resources,
        "topic_permissions": topic_rules,
    }
    return json.dumps(definitions, indent=1) + "\n"


def _routing_keys(filters: Sequence[str]) -> str:
    """A pattern that RabbitMQ matches against a topic, or against a filter's own text."""
    keys = (
        each.replace("/#", "(/.*)?").replace("+", "[^.#]+").replace("/", r"\.") for each in filters
    )
    return f"^({'|'.join(keys)})$"


def _salted_sha256(password: str) -> str:
    salt = secrets.token_bytes(4)
    return base64.b64encode(salt + hashlib.sha256(salt + password.encode()).digest()).decode()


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
