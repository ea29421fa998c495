"""Why a connection failed, and what to do about it."""

from collections.abc import Sequence

from hedgebid_broker.auth.logins import Login
from hedgebid_broker.errors import NoMarket

_BAD_CREDENTIALS = (4, 5)
_OTHER_REFUSALS = {
    1: "it does not speak MQTT 3.1.1: allow that version",
    2: "it rejected the client id, or a keepalive above its limit: allow any id of 23 letters and "
    "digits, or set HEDGEBID_KEEPALIVE to a number of seconds that it takes",
    3: "it is unavailable, or at its limit on connections: look at its log",
}


class ConnectionFailed(Exception):
    """A connection could not be made, or ended while a request waited."""


class LoginRefused(ConnectionFailed):
    """The broker answered a login with this code of MQTT's."""

    def __init__(self, code: int) -> None:
        super().__init__(_OTHER_REFUSALS.get(code, f"code {code}"))
        self.bad_credentials = code in _BAD_CREDENTIALS


class SubscriptionCut(ConnectionFailed):
    """The connection ended on `filters`, after `before` others had been answered."""

    def __init__(self, cause: str, filters: Sequence[str], before: int) -> None:
        super().__init__(cause)
        self.filters, self.before = filters, before


class TurnedAway(NoMarket):
    """A broker is there, and it refused the credentials or hung up."""


def explain_unreadable(account: str, filters: Sequence[str], allowed: int, how: str) -> str:
    """For subscriptions that a broker refused or hung up on, after it had `allowed` others."""
    limit = f", or for a higher limit on a connection's subscriptions (it took {allowed})"
    return (
        f"the broker {how} {account} read {', '.join(filters[:8])}: ask the operator for the role "
        f"or skill (`hedgebid accounts list`){limit if allowed >= 8 else ''}"
    )


def explain_failure(error: ConnectionFailed, login: Login) -> NoMarket:
    """The error for the user, with what to do."""
    url, cause = login.url, str(error)
    if isinstance(error, SubscriptionCut):
        account = login.user or "this agent"
        how = "hangs up rather than let"
        return TurnedAway(explain_unreadable(account, error.filters, error.before, how))
    if isinstance(error, LoginRefused):
        if not error.bad_credentials:
            return TurnedAway(f"the broker at {url} refused the connection, since {cause}")
        if login.password is None:
            return TurnedAway(
                f"the broker at {url} requires credentials: set HEDGEBID_USER and "
                "HEDGEBID_PASSWORD_FILE, or set HEDGEBID_DIR to the market's folder"
            )
        return TurnedAway(
            f"the broker at {url} refused the password of {login.user}: check it and the account's "
            "name (HEDGEBID_USER), or ask the operator whether it was rotated or revoked"
        )
    hung_up = any(word in cause for word in ("closed", "reset", "EOF", "pipe"))
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        advice = "set HEDGEBID_CA_FILE to its CA's certificate, and use a host name that it lists"
    elif "WRONG_VERSION_NUMBER" in cause:
        advice = "if it has no TLS, use mqtt://"
    elif url.tls and (hung_up or "SSL" in cause):
        advice = (
            "check that it uses TLS; if it wants a client certificate, "
            "set HEDGEBID_CERT_FILE and HEDGEBID_KEY_FILE to one that its CA signed"
        )
    elif login.local and not hung_up:
        return NoMarket(f"no market is running at {url} ({cause}): start it with `hedgebid up`")
    elif hung_up:
        advice = (
            "check that this is its MQTT port, use mqtts:// if it has TLS, and check its limit on "
            "connections"
        )
    else:
        advice = "check HEDGEBID_URL, and that the broker (or `hedgebid up`) is running"
    fault = TurnedAway if hung_up else NoMarket
    return fault(f"no market: cannot connect to the broker at {url} ({cause}): {advice}")
