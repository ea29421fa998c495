from typing import Annotated

import typer

from hedgebid.cli import _service_options as options
from hedgebid.cli._exit import fail


def command(
    config: options.Config = None,
    host: Annotated[
        str, typer.Option(help="The broker's address.", rich_help_panel=options.REMOTE)
    ] = options.LOOPBACK,
    port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65535,
            help="The broker's port. Default: a free one, kept across restarts.",
            rich_help_panel=options.REMOTE,
        ),
    ] = None,
    http_host: options.HttpHost = options.LOOPBACK,
    http_port: options.HttpPort = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    tls_client_ca: options.TlsClientCa = None,
    allow_plaintext: options.AllowPlaintext = False,
    allow_leaks: options.AllowLeaks = False,
    log_level: options.LogLevel = "info",
) -> None:
    """Run a market: the embedded broker, an auctioneer, and the console.

    Its files are in HEDGEBID_DIR. If HEDGEBID_URL names another broker, it uses that one.

    Example: hedgebid up
    """
    from hedgebid.server.serving import Service, serve
    from hedgebid_broker.embedded import EmbeddedBroker
    from hedgebid_broker.folder import ensure_market_folder
    from hedgebid_broker.transport.urls import is_loopback
    from hedgebid_marketplace.settings import load_settings
    from hedgebid_marketplace.web.endpoint import HttpAddress

    tls = options.server_tls(tls_cert, tls_key, tls_client_ca)
    with options.running_a_service(log_level):
        settings = load_settings(config)
        http = HttpAddress(
            host=http_host,
            port=http_port,
            # The certificate names the public host, so a browser would refuse it on loopback.
            tls=None if is_loopback(http_host) else tls,
            allow_plaintext=allow_plaintext,
        )
        address = options.existing_broker()
        if address and not options.is_embedded_broker(address):
            if (tls and not http.tls) or port or host != options.LOOPBACK:
                fail("HEDGEBID_URL names an existing broker: unset it to run the embedded one")
            service = Service(
                settings=settings,
                name=None,
                http=http,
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
            service = Service(settings=settings, name="up", http=http, broker=broker)
        serve(service)
