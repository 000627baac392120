"""The built-in drivers, found through the `iotcad.drivers` entry points."""
