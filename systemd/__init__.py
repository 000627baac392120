"""The unit and its installer, which `iotcad service install` runs."""
