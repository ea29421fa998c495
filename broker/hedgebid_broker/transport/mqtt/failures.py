"""Why a connection failed, and what to do about it."""

from aiomqtt.exceptions import MqttConnectError

from hedgebid_broker.auth.logins import Login
from hedgebid_broker.errors import NoMarket

_BAD_CREDENTIALS = {4, 5, 134, 135}  # in the numbering of MQTT 3.1.1, then of MQTT 5


class TurnedAway(NoMarket):
    """A broker is there, and it refused the credentials or hung up."""


def explain_failure(error: Exception, login: Login) -> NoMarket:
    url, cause = login.url, str(error)
    if isinstance(error, MqttConnectError) and getattr(error.rc, "value", 0) in _BAD_CREDENTIALS:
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
        advice = "check that this is its MQTT port, and use mqtts:// if it has TLS"
    else:
        advice = "check HEDGEBID_URL, and that the broker (or `hedgebid up`) is running"
    fault = TurnedAway if hung_up else NoMarket
    return fault(f"no market: cannot connect to the broker at {url} ({cause}): {advice}")
