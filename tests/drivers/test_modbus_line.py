"""Timing and sharing of the line to Modbus devices."""

import pytest

from iotcad.config import load

TWO = "timeout: 10s, registers: {a: {address: 10}, b: {address: 20}}"


@pytest.mark.parametrize(
    ("way", "delays", "deaf"),
    [
        ("serial", {4: 40}, False),
        ("serial", {4: 40}, True),
        ("serial", {3: 90}, False),
        ("serial", {4: 40, 5: 25}, False),
        ("gateway", {4: 40}, False),
    ],
)
def test_a_late_answer_is_never_taken_for_another_request(rig, bus, board, monkeypatch, way, delays, deaf):
    monkeypatch.setattr("iotcad_drivers.modbus.line.QUIET_SECONDS", 60)
    devices = bus({(1, 10): 111, (1, 20): 222}, slow=True)
    devices.delays, devices.ignores_requests_while_busy = delays, deaf
    rig.start(f"{devices.on_serial(board) if way == 'serial' else devices.on_tcp()}, {TWO}")
    rig.until(lambda: min(len(rig.values("s.a")), len(rig.values("s.b"))) >= 6)
    assert {reading[1:] for reading in rig.readings} == {("s.a", 111), ("s.b", 222)}


@pytest.mark.parametrize("bad", [5, 9, 11], ids=["alone", "first of a request", "within a request"])
def test_an_address_that_gets_no_answer_is_named_and_blocks_no_other(rig, bus, board, bad):
    good = [address for address in (10, 11, 12) if address != bad]
    devices = bus({(1, address): address for address in good}, slow=True)
    devices.ignores_bad_addresses = True
    registers = ", ".join(f"r{address}: {{address: {address}}}" for address in [bad, *good])
    rig.start(f"{devices.on_serial(board)}, timeout: 10s, registers: {{{registers}}}")
    rig.until(lambda: len(rig.values("s.r12")) >= 10)
    assert rig.latest() == {f"s.r{address}": address for address in good}
    assert f"device 1, holding address {bad}: no answer" in rig.health.rejected
    assert devices.requests.count((1, bad, 1)) < len(rig.values("s.r12"))


def test_a_dead_device_costs_its_bus_one_timeout_a_poll_and_is_read_when_it_returns(rig, bus, board):
    devices = bus({(1, 10): 111}, slow=True)
    dead = ", ".join(f"d{address}: {{device_id: 2, address: {address}}}" for address in (10, 20, 30))
    rig.start(f"{devices.on_serial(board)}, timeout: 10s, registers: {{a: {{address: 10}}, {dead}}}")
    rig.until(lambda: len(rig.values("s.a")) >= 6)
    asked = [device for device, *_ in devices.requests]
    assert asked.count(2) <= asked.count(1) + 2
    devices.words = devices.words | {(2, address): [address] for address in (10, 20, 30)}
    rig.until(lambda: rig.latest() == {"s.a": 111, "s.d10": 10, "s.d20": 20, "s.d30": 30})


@pytest.mark.parametrize("reset", [False, True])
def test_a_device_that_closes_idle_connections_is_not_failing(rig, bus, reset):
    devices = bus({(1, 10): 111})
    gateway = devices.on_tcp(idle=0.02, reset=reset)
    rig.start(f"{gateway}, timeout: 20s, interval: 200ms, registers: {{a: {{address: 10}}}}")
    rig.until(lambda: devices.connections >= 4)
    assert (rig.health.restarts, rig.health.rejected) == (0, {}) and len(rig.values("s.a")) >= 3


@pytest.mark.parametrize("timeout", ["20s", "19s"], ids=["same settings", "other settings"])
def test_two_sources_share_a_port_under_either_of_its_names(rig, bus, board, timeout):
    first = f"{bus({(1, 10): 111, (2, 10): 222}).on_serial(board)}, timeout: 20s, registers: {{a: {{address: 10}}}}"
    second = f"driver: modbus, port: {board.link.resolve()}, timeout: {timeout}, device_id: 2"
    rig.write(first)
    rig.path.write_text(f"{rig.path.read_text()}  t: {{{second}, registers: {{a: {{address: 10}}}}}}\n")
    rig.config = load(rig.path)
    rig.restart().until(lambda: min(len(rig.values("s.a")), len(rig.values("t.a"))) >= 5)
    assert {reading[1:] for reading in rig.readings} == {("s.a", 111), ("t.a", 222)}
    rig.reload(first)
    rig.until(lambda before=len(rig.values("s.a")): len(rig.values("s.a")) > before + 2)  # noqa: B008
    assert rig.health.restarts == 0
