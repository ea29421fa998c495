"""An auctioneer's HTTP side: the console, health checks and metrics."""
