"""The YAML file that users edit."""

from iotcad.config.root import Config, load

__all__ = ["Config", "load"]
