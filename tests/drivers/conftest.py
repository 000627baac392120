import pytest

from tests.drivers.devices import Board, Broker, Meter
from tests.drivers.rtu import Bus, SlowBus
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
def site(rig):
    from tests.drivers.controllers import Site

    site = Site()
    yield site
    rig.stop()
    site.close()


@pytest.fixture(scope="session")
def _loaded_plc():
    from tests.drivers.plc import Plc

    plc = Plc()
    yield plc
    plc.close()


@pytest.fixture
def plc(rig, _loaded_plc):
    yield _loaded_plc.reset()
    rig.stop()
    _loaded_plc.stop()


@pytest.fixture
def bus(rig, board, monkeypatch):
    """`bus(words)` makes devices, which stop after the driver and before their board is unplugged."""
    monkeypatch.setattr("iotcad_drivers.modbus.line._buses", {})  # a later test may get the same terminal
    made = []

    def make(words, slow=False):
        made.append(SlowBus(words, monkeypatch) if slow else Bus(words))
        return made[-1]

    yield make
    rig.stop()
    for each in made:
        each.close()
