"""A real market under load, with the durable store and access rules on.

python -m benchmarks.load [overhead] [throughput] [timing] [flood] [soak]
"""
