"""Providers and consumers. Nothing here may import numpy, scipy or numba."""
