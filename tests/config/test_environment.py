import pytest

from iotcad.config.environment import FILE_VARIABLE
from iotcad.config.types import Secret


@pytest.fixture
def secrets(tmp_path, monkeypatch):
    monkeypatch.setenv("KEY", "as at the start")
    monkeypatch.setenv(FILE_VARIABLE, str(tmp_path / "secrets.env"))
    return tmp_path / "secrets.env"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("KEY=new", "new"),
        ("\ufeffKEY = two words \r\nOTHER=1\r\n", "two words"),
        ("KEY=old\nKEY=new\n# KEY=no\n; KEY=no\nMY_KEY=no", "new"),
        (r"KEY=json://a:it's\\#1@host/?b=$c", r"json://a:it's\#1@host/?b=$c"),
        (r"KEY=' a\b '  ", r" a\b "),
        (r'KEY="a\"b\n\$"', r'a"b\n$'),
        ("KEY=one\\\ntwo", "onetwo"),
        ("OTHER='a\nKEY=inside'\n", "as at the start"),
    ],
)
def test_a_variable_is_read_again_from_the_file_as_systemd_reads_it(secrets, text, value):
    secrets.write_bytes(text.encode())
    assert Secret(env="KEY").reveal() == value


def test_without_the_file_the_environment_counts(secrets):
    assert Secret(env="KEY").reveal() == "as at the start"
