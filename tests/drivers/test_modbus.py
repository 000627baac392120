import threading

import pytest
from iotcad_drivers.modbus import Modbus

from iotcad.errors import UsageError
from tests.drivers.devices import Board, cable

REGISTERS = """timeout: 20s, word_order: big, registers: {
    voltage: {address: 0, type: float32, unit: V},
    outside: {address: 2, type: int16, scale: 0.1},
    swapped: {address: 3, type: float32, word_order: little},
    count: {address: 0x05, type: uint32},
    absent: {address: 7, type: float32},
    bytes: {address: 9, byte_order: little},
    input: {address: 1, table: input},
    pump: {address: 2, table: coil},
    door: {address: 2, table: discrete}}"""
EXPECTED = {
    "s.voltage": 230.1,
    "s.outside": -5.0,
    "s.swapped": 230.1,
    "s.count": 65538,
    "s.bytes": 0x1234,
    "s.input": 8,
    "s.pump": 1,
    "s.door": 0,
}


def test_tcp_reads_every_table_and_type_in_one_request_a_table(rig, meter):
    rig.start(f"{meter.start().source}, {REGISTERS}").got("s.input", 8)
    assert rig.latest() == EXPECTED
    assert set(meter.requests) == {(1, 2, 1), (2, 2, 1), (3, 0, 10), (4, 1, 1)}
    assert {sensor.name: sensor.unit for sensor in rig.supervisor.sensors()}["s.voltage"] == "V"


def test_rtu_over_a_serial_line(rig, meter, board, tmp_path):
    far, unplugged = Board(tmp_path / "far").plug(), threading.Event()
    wire = threading.Thread(target=cable, args=(board.plug(), far, unplugged))
    wire.start()
    try:
        meter.start(far.link)
        rig.start(f"driver: modbus, port: {board.link}, baud: 115200, {REGISTERS}")
        rig.until(lambda: rig.latest() == EXPECTED)
    finally:
        rig.stop()
        meter.stop()
        unplugged.set()
        wire.join()
        far.unplug()


def test_an_address_one_too_high_is_named_and_its_neighbours_go_on(rig, meter, caplog):
    registers = "a: {address: 1, table: input}, b: {address: 2, table: input}, c: {address: 3, table: input}"
    rig.start(f"{meter.start().source}, timeout: 20s, registers: {{{registers}}}")
    rig.until(lambda: len(rig.values("s.b")) >= 3)
    assert rig.latest() == {"s.a": 8, "s.b": 9} and rig.health.state == "up"
    assert rig.health.last_rejected.startswith("device 1, input address 3: no such address")
    assert len([record for record in caplog.records if record.name.startswith("iotcad")]) == 1


def test_a_silent_device_does_not_stop_the_others_on_its_bus(rig, meter):
    registers = "a: {address: 5}, b: {address: 5, device_id: 0x09}"
    rig.start(f"{meter.start().source}, timeout: 200ms, registers: {{{registers}}}")
    rig.until(lambda: len(rig.values("s.a")) >= 2)
    assert any("device 9" in reason for reason in rig.health.rejected) and not rig.values("s.b")


def test_a_server_that_restarts_is_read_again(rig, meter):
    rig.start(f"{meter.start().source}, registers: {{a: {{address: 5}}}}").got("s.a", 1)
    meter.stop()
    assert str(meter.port) in rig.down()
    rig.readings.clear()
    meter.start()
    rig.got("s.a", 1)


def test_no_request_is_longer_than_the_protocol_allows_or_splits_a_value():
    registers = {f"r{n}": {"address": 2 * n, "type": "float32"} for n in range(100)}
    driver = Modbus(host="127.0.0.1", word_order="big", registers=registers)
    assert [request.span for request in driver._batched()] == [range(124), range(124, 200)]


def test_word_order_is_never_guessed(rig, meter):
    with pytest.raises(UsageError, match="v spans several registers: set word_order"):
        rig.start(f"{meter.source}, registers: {{v: {{address: 0, type: float32}}}}")


def test_a_missing_marker_counts_as_the_manual_states_it_whatever_the_scale(rig, bus, board):
    words = {(1, 0): [0x8000, -1, 7], (1, 1): [0xFFFF, 0x8000, 7], (1, 2): [-9990, 9999, 7]}
    types = {"a": "int16", "b": "uint16", "c": "int16"}
    registers = ", ".join(f"{name}: {{address: {n}, type: {types[name]}, scale: 0.1}}" for n, name in enumerate(types))
    sensors = "{a: {missing: 0x8000}, b: , c: {missing: [-999, 9999]}}"
    source = f"{bus(words).on_serial(board)}, timeout: 20s"
    rig.start(f"{source}, missing: [65535], sensors: {sensors}, registers: {{{registers}}}")
    rig.got("c", 0.7)
    assert [set(rig.values(name)) for name in "abc"] == [{-0.1, 0.7}, {3276.8, 0.7}, {0.7}]


def test_a_scale_factor_is_read_in_one_request_with_its_values(rig, bus, board):
    words = {(1, 83): [105, 10500, 7, 7, 9], (1, 84): 0, (1, 85): 3, (1, 86): [1, -1, 0x8000, 300, 0]}
    registers = "w: {address: 83, type: int16, scale_register: 86}, kw: {address: 85, scale_register: 86, scale: 0.001}"
    devices = bus(words)
    rig.start(f"{devices.on_serial(board)}, timeout: 20s, registers: {{{registers}}}").got("s.w", 9)
    assert rig.values("s.w")[:3] == [1050, 1050, 9] and rig.values("s.kw")[:3] == [0.03, 0.0003, 0.003]
    assert set(devices.requests) == {(1, 83, 4)}
    assert rig.health.rejected["a scale factor outside -10 to 10"] == 2


@pytest.mark.parametrize("place", [15, 500], ids=["across a gap that is refused", "too far for one request"])
def test_a_scale_factor_that_is_read_apart_must_be_the_same_before_and_after(rig, bus, board, place):
    devices = bus({(1, 10): [105, 10500, 10600], (1, place): [1, 1, 1, -1]})
    rig.start(f"{devices.on_serial(board)}, timeout: 20s, registers: {{w: {{address: 10, scale_register: {place}}}}}")
    rig.got("s.w", 1060)
    assert set(rig.values("s.w")) == {1050, 1060}
    assert rig.health.rejected == {"a scale factor that changed while its value was read": 1}
