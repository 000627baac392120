import pytest

from iotcad.store.writing.writer import Writer


@pytest.fixture
def store(tmp_path):
    with Writer(tmp_path) as writer:
        yield writer
