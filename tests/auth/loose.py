"""Brokers that are set up badly."""

import json
import re

from tests.support.brokers import Mosquitto


def without_rules(kind, folder, *agents):
    """Passwords are checked, and then anything goes."""
    broker = kind(folder)
    broker.add(agents, "provider", "consumer")
    users = [{"user": each.name, "password": each.password} for each in broker.accounts.active()]
    if kind is Mosquitto:
        broker.edit = lambda text: re.sub(r"acl_file.*", "", text)
    else:
        block = f"authorization {json.dumps({'users': users})}"
        broker.edit = lambda text: text.replace('include "users.conf"', block)
    return broker


def open_to_all(kind, folder):
    def edit(text):
        text = re.sub(r'acl_file.*|password_file.*|include "users.conf"', "", text)
        return text.replace("allow_anonymous false", "allow_anonymous true")

    return kind(folder, edit=edit)
