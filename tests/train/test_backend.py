import gc
import importlib
import sys

import pytest

from iotcad.train import backend


def test_packages_are_hidden_only_while_keras_loads(monkeypatch):
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    loaded = importlib.import_module("wave")
    with backend._hidden(("wave", "colorsys")):
        for name in ("wave", "colorsys"):
            with pytest.raises(ImportError):
                importlib.import_module(name)
    assert importlib.import_module("wave") is loaded
    assert importlib.import_module("colorsys").rgb_to_hsv(0, 0, 0) == (0, 0, 0)
    assert gc.isenabled()
