import logging
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests import once

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts would compile iotcad anew
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the commands do; idle threads would spin on a shared core
    if not hasattr(config, "workerinput"):  # xdist's workers inherit the variable
        folder = tempfile.TemporaryDirectory(prefix="iotcad-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ[once.FOLDER] = folder.name


def _absent(reason):
    (pytest.fail if os.environ.get("IOTCAD_TEST_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def _audible_service():
    """Commands that sum up silence the service's log for their process, which here goes on to other tests."""
    logging.getLogger("iotcad.service").setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def shared():
    """The folder of the public recordings."""
    folder = Path(os.environ.get("IOTCAD_RECORDINGS") or Path(__file__).resolve().parents[2] / "shared")
    if not (folder / "data").is_dir():
        _absent(f"the public recordings are not in {folder}; set IOTCAD_RECORDINGS")
    return folder


@pytest.fixture(scope="session")
def program():
    """Finds a program that a system package provides."""

    def find(name):
        return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or _absent(f"{name} is not installed")

    return find


@pytest.fixture
def probe_until(monkeypatch):
    """`probe_until(condition)` ends each probe, as Ctrl-C does, once `condition(source)` holds. Give it a long time."""
    from iotcad.ingest import probe, source

    def arrange(condition):
        class Watched(source.Source):
            def watch(self):
                super().watch()
                if condition(self):
                    raise KeyboardInterrupt

        monkeypatch.setattr(probe, "Source", Watched)

    return arrange
