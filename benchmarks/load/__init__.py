"""A real market under load, with access rules on and every commit synced.

python -m benchmarks.load [PART...]
"""
