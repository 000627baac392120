import json
import os
import shutil
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from iotcad.store.times import iso
from tests.once import once
from tests.service.rig import CYCLE, PERIOD, Board, Daemon, iotcad, write_recording


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A state with one real model of the board's room, from the last whole cycle of its readings."""
    return once("room", lambda: _train(tmp_path_factory.mktemp("trained")))


def _train(folder):
    last = int(time.time() / PERIOD) // CYCLE * CYCLE
    recording = write_recording(folder / "room.csv", last - CYCLE + 1, CYCLE)
    done = iotcad("replay", recording, "--train-until", iso(last * PERIOD), "--state", folder / "state", "--json")
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(state=folder / "state", last_row=last, summary=json.loads(done.stdout))


@pytest.fixture
def board():
    with closing(Board()) as board:
        yield board


@pytest.fixture
def daemon(tmp_path):
    with closing(Daemon(tmp_path)) as daemon:
        yield daemon


@pytest.fixture
def trained_daemon(daemon, trained):
    """A daemon, not yet started, whose state has the model."""
    shutil.copytree(trained.state, daemon.state)
    return daemon


@pytest.fixture
def mishap(daemon, tmp_path):
    """`mishap(name, text)` steers the daemon; see mishaps/sitecustomize.py. Name each kind once before the start."""
    search = [str(Path(__file__).with_name("mishaps")), *filter(None, [os.environ.get("PYTHONPATH")])]
    daemon.environment = {"PYTHONPATH": os.pathsep.join(search), "MISHAPS": str(tmp_path)}

    def arrange(name, text):
        (tmp_path / "next").write_text(text)
        (tmp_path / "next").replace(tmp_path / name)

    return arrange
