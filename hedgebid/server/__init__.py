"""Running an auctioneer as a process, with its HTTP fronts."""
