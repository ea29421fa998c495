"""TLS for the embedded broker and for clients."""

import os
import ssl
from dataclasses import dataclass
from pathlib import Path

from hedgebid_broker.errors import HedgebidError, NoMarket


@dataclass(frozen=True, kw_only=True)
class ServerTls:
    """PEM files. With `client_ca`, every client must also show a certificate that it signed."""

    cert: Path
    key: Path
    client_ca: Path | None = None

    def check(self) -> None:
        """Raises HedgebidError, naming the file, if a broker could not use these."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        _load_identity(context, self.cert, self.key, HedgebidError)
        if self.client_ca:
            _load_authority(context, self.client_ca, HedgebidError)


def client_context(local: ServerTls | None = None) -> ssl.SSLContext:
    """Trusts HEDGEBID_CA_FILE, else the system, and shows HEDGEBID_CERT_FILE if that is set.

    An agent of a `local` market needs neither: it trusts exactly that broker's certificate, and
    can show the same one.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if local:
        # The certificate names the public host, while local agents come in over loopback.
        context.check_hostname = False
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        _load_authority(context, local.cert, NoMarket)
    elif authority := os.environ.get("HEDGEBID_CA_FILE"):
        _load_authority(context, Path(authority), NoMarket)
    else:
        context.load_default_certs()
    if cert := os.environ.get("HEDGEBID_CERT_FILE"):
        key = os.environ.get("HEDGEBID_KEY_FILE") or cert
        _load_identity(context, Path(cert), Path(key), NoMarket)
    elif local and local.client_ca:
        _load_identity(context, local.cert, local.key, NoMarket)
    return context


def _load_authority(context: ssl.SSLContext, path: Path, fault: type[HedgebidError]) -> None:
    try:
        context.load_verify_locations(path)
    except OSError as error:
        raise fault(
            f"cannot read a certificate from {path} ({error.strerror}): give a PEM file"
        ) from None


def _load_identity(
    context: ssl.SSLContext, cert: Path, key: Path, fault: type[HedgebidError]
) -> None:
    try:
        # Without a password OpenSSL would prompt on the terminal for an encrypted key.
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise fault(
            f"cannot use the certificate {cert} with the key {key} ({error.strerror}): "
            "give a PEM certificate and its own unencrypted key"
        ) from None
