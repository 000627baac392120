import importlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from iotcad.quiet import without_optional


def test_a_package_is_refused_only_meanwhile_and_only_to_this_thread(tmp_path, monkeypatch):
    for name in ("wanted_later", "wanted_elsewhere"):
        (tmp_path / f"{name}.py").write_text("LOADED = True")
    monkeypatch.syspath_prepend(tmp_path)
    with without_optional("wanted_later", "wanted_elsewhere", "pytest"), ThreadPoolExecutor(1) as pool:
        with pytest.raises(ModuleNotFoundError):
            importlib.import_module("wanted_later")
        assert pool.submit(importlib.import_module, "wanted_elsewhere").result().LOADED
        assert importlib.import_module("pytest") is pytest
    assert importlib.import_module("wanted_later").LOADED
