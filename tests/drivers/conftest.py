import pytest

from tests.drivers.devices import Board, Broker, Meter
from tests.drivers.rtu import Bus
from tests.ingest.rig import Rig


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.stop()


@pytest.fixture
def board(tmp_path):
    board = Board(tmp_path / "board")
    yield board
    board.unplug()


@pytest.fixture
def broker(tmp_path, program):
    broker = Broker(program("mosquitto"), tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def meter():
    meter = Meter()
    yield meter
    meter.close()


@pytest.fixture
def bus(board, monkeypatch):
    """`bus(words)` makes devices, which stop before their board is unplugged."""
    monkeypatch.setattr("iotcad_drivers.modbus.line.QUIET_SECONDS", 0.6)
    made = []
    yield lambda words: made.append(Bus(words)) or made[-1]
    for each in made:
        each.close()
