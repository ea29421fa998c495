"""How messages travel: their models, topics, transports and brokers."""
