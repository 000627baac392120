from importlib.util import find_spec

import pytest

from tests.conftest import _absent


@pytest.fixture(scope="session")
def flower():
    if not find_spec("flwr"):
        _absent("the federated extra is not installed")
