import logging
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def _absent(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def _audible_service():
    """Commands that sum up silence the service's log for their process, which here goes on to other tests."""
    logging.getLogger("iotcad.service").setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def shared():
    """The folder of public recordings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        _absent("the public recordings are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def program():
    """Finds a program that a system package provides."""

    def find(name):
        return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or _absent(f"{name} is not installed")

    return find
