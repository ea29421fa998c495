"""An auctioneer's HTTP side: the operator's page, health checks and metrics."""
