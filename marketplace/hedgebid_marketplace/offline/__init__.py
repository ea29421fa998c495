"""Work on files, with no live market: measurements, backtests and experiments."""
