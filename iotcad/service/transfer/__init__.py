"""Readings into and out of the log, for `iotcad import` and `iotcad export`."""
