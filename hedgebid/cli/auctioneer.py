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


def command(
    name: Annotated[
        str | None,
        typer.Option(
            help="Unique among running auctioneers. After a crash, the same name takes its "
            "skills back without waiting for their leases to end."
        ),
    ] = None,
    config: Config = None,
    allow_leaks: AllowLeaks = False,
    log_level: LogLevel = "info",
) -> None:
    """Run an auctioneer on the broker at HEDGEBID_URL.

    Several share the skills between them if they have one HEDGEBID_DATABASE_URL.

    Example: HEDGEBID_URL=mqtts://auctioneer@broker:8883 hedgebid auctioneer --name east
    """
    from hedgebid.serving import Service, serve
    from hedgebid_marketplace.settings import load_settings

    with running_a_service(log_level):
        address = existing_broker()
        if address is None:
            fail("set HEDGEBID_URL to a broker, or use `hedgebid up`, which brings its own")
        serve(
            Service(
                settings=load_settings(config),
                name=name,
                broker=None,
                broker_address=address,
                allow_leaks=allow_leaks,
            )
        )
