from typing import Annotated

import typer

from hedgebid.cli import _service_options as options
from hedgebid.cli._exit import fail


def command(
    name: Annotated[
        str | None,
        typer.Option(
            help="Unique among running auctioneers. After a crash, the same name takes its "
            "skills back without waiting for their leases to end."
        ),
    ] = None,
    config: options.Config = None,
    http_host: options.HttpHost = options.LOOPBACK,
    http_port: options.HttpPort = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    tls_client_ca: options.TlsClientCa = None,
    allow_plaintext: options.AllowPlaintext = False,
    allow_leaks: options.AllowLeaks = False,
    log_level: options.LogLevel = "info",
) -> None:
    """Run an auctioneer on the broker at HEDGEBID_URL, with the console.

    Several share the skills between them if they have one HEDGEBID_DATABASE_URL.

    Example: HEDGEBID_URL=mqtts://auctioneer@broker:8883 hedgebid auctioneer --name east
    """
    from hedgebid.server.serving import Service, serve
    from hedgebid_marketplace.settings import load_settings
    from hedgebid_marketplace.web.endpoint import HttpAddress

    tls = options.server_tls(tls_cert, tls_key, tls_client_ca)
    with options.running_a_service(log_level):
        address = options.existing_broker()
        if address is None:
            fail("set HEDGEBID_URL to a broker, or use `hedgebid up`, which brings its own")
        http = HttpAddress(host=http_host, port=http_port, tls=tls, allow_plaintext=allow_plaintext)
        serve(
            Service(
                settings=load_settings(config),
                name=name,
                http=http,
                broker=None,
                broker_address=address,
                allow_leaks=allow_leaks,
            )
        )
