"""Each is refused before anything listens or connects."""

import io
import sys
import zipfile

import numpy as np
import pytest

from iotcad.cli import main
from iotcad.cli.commands import federate
from iotcad.train.shared import Shared

SOUND = Shared("lstm-wide", np.ones(5, np.float32))


@pytest.fixture
def fails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "junk").write_text("junk\n")

    def run(line):
        with pytest.raises(SystemExit) as ending:
            main(["federate", *line.split()])
        return ending.value.code, capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("serve --listen nonsense", "--listen: expected HOST:PORT"),
        ("serve --cert junk", "TLS also needs --key and --allow"),
        ("serve --cert junk --key junk --allow junk", "must be a PEM certificate"),
        ("serve --rho 0", "--rho"),
        ("serve --rho nan", "--rho"),
        ("serve --patience 1s", "--patience"),
        ("serve --forecaster gru", "expected one of lstm"),
        ("serve --out nowhere/fleet.npz", "nowhere is not a folder"),
        ("local junk ./junk", "named twice"),
        ("join 127.0.0.1:0 --ca junk --key junk", "--ca: junk"),
    ],
)
def test_a_bad_flag_is_named(flower, fails, line, words):
    status, said = fails(line)
    assert status == 2 and words in said


def test_any_address_but_loopback_needs_tls():
    with pytest.raises(federate.UsageError, match="needs TLS: give --ca and --key"):
        federate._address("fleet.invalid:8752", "HOST:PORT", {"--ca": None, "--key": None})


def test_without_flower_the_error_says_how_to_get_it(fails, monkeypatch):
    monkeypatch.setitem(sys.modules, "flwr", None)
    status, said = fails("local junk")
    assert status == 1 and "pip install '.[federated]'" in said


def saved(**arrays):
    np.savez(archive := io.BytesIO(), **{"format": 1} | vars(SOUND) | arrays)
    return archive.getvalue()


def bomb():
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("weights.npy", bytes(20 << 20))
    return archive.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: SOUND.to_bytes()[:-30], "not a fleet's model"),
        (lambda: saved(weights=np.float32([1, np.nan])), "finite"),
        (lambda: saved(weights=np.array([{}])), "not a fleet's model"),
        (lambda: saved(forecaster="os"), "no forecaster 'os'"),
        (lambda: saved(format=2), "format 2"),
        (bomb, "more than 16 MB"),
        (SOUND.to_bytes, "iotcad.db"),
    ],
)
def test_a_bad_model_or_folder_is_refused_and_nothing_is_written(fails, tmp_path, content, words):
    (tmp_path / "fleet.npz").write_bytes(content())
    status, said = fails("adopt fleet.npz")
    assert status == 1 and words in said
    assert not (tmp_path / "models").exists()
