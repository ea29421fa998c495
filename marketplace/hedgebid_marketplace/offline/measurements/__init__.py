"""Durations that users have already measured, read from the files their tools write."""

from hedgebid_marketplace.offline.measurements.model import MeasurementError, Measurements, Series
from hedgebid_marketplace.offline.measurements.reading import read_measurements

__all__ = ["MeasurementError", "Measurements", "Series", "read_measurements"]
