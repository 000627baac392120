"""Trains the fault classifier that ships with iotcad. `python -m pretraining --help` says how."""
