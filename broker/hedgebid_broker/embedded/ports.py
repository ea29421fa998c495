"""Choosing a port that is likely to be free at the next start too."""

import errno
import random
import socket

from hedgebid_broker.errors import HedgebidError

# Below the range that systems lend to outgoing connections, one of which could take our port
# during a restart.
_QUIET_PORTS = range(20000, 32000)


def is_free(host: str, port: int) -> bool:
    """Whether this process could listen there now."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            return False
        raise HedgebidError(
            f"cannot listen on {host!r}, port {port} ({error.strerror}): "
            "give an address of this machine, and a port above 1023"
        ) from None
    return True


def free_port(host: str, preferred: int | None = None) -> int:
    """The preferred port if it is free, and otherwise another."""
    candidates = random.SystemRandom().sample(_QUIET_PORTS, 200)
    for port in [preferred, *candidates] if preferred else candidates:
        if is_free(host, port):
            return port
    raise HedgebidError(f"found no free port on {host}: choose one yourself")
