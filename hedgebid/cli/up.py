from pathlib import Path
from typing import Annotated

import typer

from hedgebid.cli._exit import fail
from hedgebid.cli._service_options import (
    AllowLeaks,
    Config,
    LogLevel,
    existing_broker,
    running_a_service,
)

_REMOTE = "Agents on other machines"


def command(
    config: Config = None,
    host: Annotated[
        str, typer.Option(help="The broker's address.", rich_help_panel=_REMOTE)
    ] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65535,
            help="The broker's port. Default: a free one, kept across restarts.",
            rich_help_panel=_REMOTE,
        ),
    ] = None,
    tls_cert: Annotated[
        Path | None, typer.Option(help="The broker's certificate.", rich_help_panel=_REMOTE)
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(help="The certificate's key.", rich_help_panel=_REMOTE)
    ] = None,
    tls_client_ca: Annotated[
        Path | None,
        typer.Option(help="Require client certificates from this CA.", rich_help_panel=_REMOTE),
    ] = None,
    allow_plaintext: Annotated[
        bool,
        typer.Option(
            "--allow-plaintext", help="Listen beyond loopback without TLS.", rich_help_panel=_REMOTE
        ),
    ] = False,
    allow_leaks: AllowLeaks = False,
    log_level: LogLevel = "info",
) -> None:
    """Run a market: the embedded broker and an auctioneer.

    Its files are in HEDGEBID_DIR. With HEDGEBID_URL set, it uses that broker instead.

    Example: hedgebid up
    """
    from hedgebid.serving import Service, serve
    from hedgebid_broker.embedded import EmbeddedBroker
    from hedgebid_broker.folder import ensure_market_folder
    from hedgebid_broker.tls import ServerTls
    from hedgebid_marketplace.settings import load_settings

    tls = None
    if tls_cert and tls_key:
        tls = ServerTls(cert=tls_cert, key=tls_key, client_ca=tls_client_ca)
    elif tls_cert or tls_key or tls_client_ca:
        fail("TLS needs both --tls-cert and --tls-key")
    with running_a_service(log_level):
        settings = load_settings(config)
        if address := existing_broker():
            if tls or port or host != "127.0.0.1":
                fail("HEDGEBID_URL names an existing broker: unset it to run the embedded one")
            service = Service(
                settings=settings,
                name=None,
                broker=None,
                broker_address=address,
                allow_leaks=allow_leaks,
            )
        else:
            broker = EmbeddedBroker(
                ensure_market_folder(),
                max_payload=settings.max_payload,
                host=host,
                port=port,
                tls=tls,
                allow_plaintext=allow_plaintext,
            )
            # The folder's lock admits one `up`, so any earlier one of this name is dead.
            service = Service(settings=settings, name="up", broker=broker)
        serve(service)
