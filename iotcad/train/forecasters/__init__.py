"""The network architectures, by their names in the config. Each is one module with two functions:

- `body(windows)`: Keras layers from (batch, lags, channels) to (batch, horizons, any width);
- `optimizer()`: what trains them.

Every LSTM is unrolled: LiteRT needs that, and it trains in two thirds of the time.
"""

import importlib
from types import ModuleType
from typing import get_args

from iotcad.config.training import ForecasterName

NAMES: tuple[str, ...] = get_args(ForecasterName)


def architecture(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
