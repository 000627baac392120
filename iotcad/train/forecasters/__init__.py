"""The network architectures, by their names in the config. Each is one module with two functions:

- `body(windows)`: Keras layers from (batch, lags, channels) to (batch, horizons, any width);
- `optimizer()`: what trains them.

Every LSTM is unrolled: LiteRT needs that, and it trains in two thirds of the time.
"""

import importlib
from types import ModuleType

NAMES = ("lstm", "conv-lstm", "stacked-lstm", "amcnn-lstm")


def architecture(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
