import os
import select
import threading

import pytest
import serial
from iotcad_drivers import serial as driver

from tests.ingest.rig import DEADLINE

SOURCE = "driver: serial, port: board, baud: 115200"


@pytest.fixture
def opens(monkeypatch):
    """Each opening of a port. A function put in `opens.then` runs right after it."""

    class Opens(list):
        then = None

    found, real = Opens(), serial.Serial.open

    def counted(port):
        found.append(port)
        real(port)
        if found.then:
            found.then()

    monkeypatch.setattr(serial.Serial, "open", counted)
    return found


def test_noise_then_a_line_is_one_reject_and_one_reading(rig, board):
    board.plug()
    rig.start(SOURCE).up()
    board.send(b"\xfe\x91\x00\x0at=21.4\n")
    rig.got("s.t", 21.4)
    assert len(rig.readings) == 1 and sum(rig.health.rejected.values()) == 1


def test_a_pause_past_the_timeout_does_not_end_a_line(rig, board, monkeypatch):
    timed_out, real = threading.Event(), serial.Serial.read
    received = bytearray()

    def read(port, size):
        received.extend(data := real(port, size))
        if received and not data:
            timed_out.set()
        return data

    monkeypatch.setattr(serial.Serial, "read", read)
    board.plug()
    rig.start(SOURCE).up()
    board.send(b"t=2")
    rig.until(timed_out.is_set)
    board.send(b"1.4\n")
    rig.got("s.t", 21.4)
    assert rig.values("s.t") == [21.4]


def test_a_megabyte_with_no_newline_is_dropped_and_the_next_line_is_read(rig, board):
    board.plug()
    rig.start(SOURCE).up()
    board.send(b"t=1" + b"0" * 1_000_000 + b"\nt=21.4\n")
    rig.got("s.t", 21.4)
    assert rig.values("s.t") == [21.4] and rig.health.rejected == {"a line of over 65536 bytes": 1}


@pytest.mark.parametrize("half", [b"1.4 h=40\r\n", b"t=2", b"h=40\nt=2"])
def test_a_board_that_reboots_on_opening_gives_no_false_reading_and_is_opened_once(rig, board, opens, half):
    board.plug()
    opens.then = lambda: (board.send(half), select.select([board.slave], [], [], DEADLINE))
    rig.start(SOURCE).up()
    board.send(b"\r\nWeather station v1.2 ready\r\nt=21.4\r\n")
    rig.got("s.t", 21.4)
    rig.reload(f"{SOURCE}, sensors: {{boiler.flow: {{field: t}}}}", top="sensitivity: 2")
    board.send(b"t=21.5\r\n")
    rig.got("boiler.flow", 21.5)
    assert [reading[1:] for reading in rig.readings] == [("s.t", 21.4), ("boiler.flow", 21.5)]
    assert len(opens) == 1


def test_an_unplugged_board_is_found_again_behind_its_link(rig, board, opens, caplog):
    caplog.set_level("INFO", "iotcad")
    board.plug()
    rig.start(SOURCE).up()
    board.send(b"t=1\nt=2")
    rig.got("s.t", 1)
    board.unplug()
    rig.until(lambda: rig.health.restarts >= 2)
    assert not opens[0].is_open and len(opens) < 10
    decoy = os.openpty()  # takes the old device's number
    board.plug()
    rig.up()
    board.send(b"t=3\n")
    rig.got("s.t", 3)
    for descriptor in decoy:
        os.close(descriptor)
    assert rig.values("s.t") == [1, 3]
    assert [line.split(",")[0] for line in caplog.messages] == ["s is down", "s is back"]


def test_an_instrument_is_asked_for_each_reading(rig, board):
    board.plug()
    rig.start(SOURCE + r', request: "READ?\r\n"').up()
    rig.until(lambda: select.select([board.master], [], [], 0)[0])
    assert os.read(board.master, 7) == b"READ?\r\n"
    board.send(b"+2.140E+01\r")
    rig.got("s.value", 21.4)


def test_a_port_in_use_says_so(rig, board):
    board.plug()
    with driver.Serial(port=board.link)._open():
        assert "in use by another program" in rig.start(SOURCE).down()
