import socket
import sys

import pytest
from bacpypes3.apdu import ReadPropertyMultipleRequest, ReadPropertyRequest
from bacpypes3.object import (
    AnalogOutputObject,
    BinaryInputObject,
    CharacterStringValueObject,
    IntegerValueObject,
    MultiStateValueObject,
)
from iotcad_drivers.bacnet import messages
from iotcad_drivers.bacnet.messages import ObjectId, Reference, Refusal

from iotcad.errors import UsageError
from iotcad.ingest import plugins
from iotcad.ingest.probe import probe
from tests.drivers.controllers import point, properties, temperatures

PRESENT_VALUE = 85


def source(*devices, timeout="20s"):
    listed = ", ".join(device if isinstance(device, str) else f"'{device.address}'" for device in devices)
    return f"driver: bacnet, listen: '127.0.0.1:0', timeout: {timeout}, devices: [{listed}]"


def polls(controller):
    """Returns the requests that ask for present values."""
    return [
        request for request in controller.requests if PRESENT_VALUE in dict.fromkeys(p for _, p in properties(request))
    ]


def expect_temperatures(rig, count):
    rig.until(lambda: len(rig.latest()) == count)
    assert rig.latest() == {f"s.AHU.T{number}": number for number in range(count)}


def test_points_get_their_names_and_units_and_are_only_read(rig, site):
    objects = [
        point(1, "DA-T  ", 21.3, units="degreesCelsius"),
        point(1, "Damper", 40.0, AnalogOutputObject, units="percent"),
        point(1, "Fan", "active", BinaryInputObject),
        point(1, "Mode", 3, MultiStateValueObject),
        point(1, "Offset", -4, IntegerValueObject, units="noUnits"),
        point(1, "Note", "text", CharacterStringValueObject),
    ]
    controller = site.controller("AHU", 100, objects)
    rig.start(source(controller)).until(lambda: len(rig.values("s.AHU.Fan")) > 1)
    assert rig.latest() == {"s.AHU.DA-T": 21.3, "s.AHU.Damper": 40, "s.AHU.Fan": 1, "s.AHU.Mode": 3, "s.AHU.Offset": -4}
    assert [sensor.unit for sensor in rig.supervisor.sensors()] == ["°C", "%", None, None, None]
    roles = [sensor.declared_role for sensor in rig.supervisor.sensors()]
    assert roles == ["measurement", "command", "state", "state", None]
    assert {type(request) for request in controller.requests} == {ReadPropertyRequest, ReadPropertyMultipleRequest}


def test_the_unit_of_an_analog_input_may_put_its_role_in_doubt(rig, site):
    objects = [point(1, "Meter", 5.0, units="kilowattHours"), point(2, "Vane", 5.0, units="degreesAngular")]
    rig.start(source(site.controller("AHU", 100, objects))).until(lambda: len(rig.names) == 2)
    assert [sensor.declared_role for sensor in rig.supervisor.sensors()] == [None, "angle"]


def test_status_flags_and_reliability_are_obeyed(rig, site):
    objects = [
        point(1, "alarm", 1.0, flags=(1, 0, 0, 0), reliability="noFaultDetected"),
        point(2, "fault", 2.0, flags=(0, 1, 0, 0)),
        point(3, "overridden", 3.0, flags=(0, 0, 1, 0)),
        point(4, "out", 4.0, flags=(0, 0, 0, 1)),
        point(5, "open", 5.0, reliability="openLoop"),
        point(6, "in hand", 6.0, AnalogOutputObject, flags=(0, 0, 1, 0)),
    ]
    rig.start(source(site.controller("AHU", 100, objects))).until(lambda: rig.readings)
    assert rig.latest() == {"s.AHU.alarm": 1, "s.AHU.in hand": 6}
    assert len(rig.health.rejected) == 4 and any("open-loop" in reason for reason in rig.health.rejected)
    objects[4].reliability = "noFaultDetected"
    rig.got("s.AHU.open", 5)


def test_a_list_too_long_for_one_answer_is_read_by_index_and_points_in_batches(rig, site):
    controller = site.controller("AHU", 100, temperatures(45), max_apdu=206)
    rig.start(f"{source(controller)}, interval: 1h")
    expect_temperatures(rig, 45)
    assert any(getattr(request, "propertyArrayIndex", None) == 0 for request in controller.requests)
    assert max(len(properties(request)) for request in polls(controller)) == 12


@pytest.mark.parametrize("flaws", [{"reads_multiple": False}, {"most_properties": 5}])
def test_requests_shrink_to_what_the_device_takes_and_stay_so(rig, site, flaws):
    controller = site.controller("AHU", 100, temperatures(8), **flaws)
    rig.start(source(controller))
    expect_temperatures(rig, 8)
    controller.requests.clear()
    rig.readings.clear()
    rig.until(lambda: len(rig.values("s.AHU.T7")) > 1)
    assert max(len(properties(request)) for request in controller.requests) == (4 if "most_properties" in flaws else 1)


def test_a_device_that_ignores_large_requests_gets_smaller_ones(rig, site):
    controller = site.controller("AHU", 100, temperatures(2), most_properties=3, ignores_large=True)
    rig.start(source(controller, timeout="300ms"))
    expect_temperatures(rig, 2)


@pytest.mark.parametrize("fails_whole", [False, True])
def test_an_unknown_object_is_named_and_the_others_go_on(rig, site, fails_whole):
    controller = site.controller("AHU", 100, temperatures(3), fails_whole=fails_whole)
    rig.start(source(f"{{address: '{controller.address}', objects: [AI0, 'analog-input:9', 'analogInput,1']}}"))
    expect_temperatures(rig, 2)
    assert "has no object analog-input:9" in rig.until(lambda: rig.health.warning)
    controller.delete_object(controller.get_object_name("T0"))
    rig.until(lambda: "an object that cannot be read (unknown-object)" in rig.health.rejected)
    controller.get_object_name("T1").presentValue = 7.0
    rig.got("s.AHU.T1", 7)


def test_only_the_sensors_of_the_config_are_polled_also_after_a_reload(rig, site):
    controller = site.controller("AHU", 100, temperatures(3))
    rig.start(f"{source(controller)}, sensors: {{a: {{field: AHU.T1}}}}").got("a", 1)
    assert {object_id[1] for request in polls(controller) for object_id, _ in properties(request)} == {1}
    rig.reload(f"{source(controller)}, sensors: {{b: {{field: AHU.T2}}}}")
    rig.got("b", 2)


def test_devices_behind_a_router_take_turns(rig, site, monkeypatch):
    monkeypatch.setattr("iotcad_drivers.bacnet.network.MAX_TURN_SECONDS", 20)
    controllers = [site.controller(f"VAV{mac}", mac, temperatures(1), mac=mac, delay=0.005) for mac in range(1, 5)]
    rig.start(source(*controllers)).until(lambda: len(rig.latest()) == 4)
    assert site.most_busy == 1


def test_dead_devices_on_a_trunk_hold_up_no_other(rig, site, monkeypatch):
    monkeypatch.setattr("iotcad_drivers.bacnet.network.MAX_TURN_SECONDS", 0.05)
    dead = [site.controller(f"VAV{mac}", mac, temperatures(1), mac=mac, dead=True) for mac in (1, 2, 3)]
    alive = site.controller("AHU", 9, temperatures(1), mac=9)
    rig.start(source(*dead, alive, timeout="60s")).until(lambda: len(rig.readings) > 2)
    assert [len(controller.requests) for controller in dead] == [1, 1, 1]


def test_a_silent_device_is_named_until_it_returns(rig, site):
    first, second = (site.controller(name, number, temperatures(1)) for number, name in enumerate("AB"))
    rig.start(source(first, second, timeout="200ms")).until(lambda: len(rig.latest()) == 2)
    second.dead = True
    rig.until(lambda: f"no answer from the device at {second.address}" in (rig.health.warning or ""))
    second.get_object_name("T0").presentValue = 5.0
    second.dead = False
    rig.got("s.B.T0", 5)
    rig.until(lambda: "no answer" not in (rig.health.warning or ""))


def test_devices_of_one_name_keep_their_own_sensors_over_a_restart(rig, site):
    first = site.controller("VAV", 1, [point(1, "T", 1.0)])
    second = site.controller("VAV", 2, [point(1, "T", 2.0)])
    rig.start(source(first)).got("s.VAV.T", 1)
    rig.start(source(second)).got("s.VAV-2.T", 2)
    assert 2 not in rig.values("s.VAV.T")


def test_devices_of_one_name_and_number_are_not_mixed(rig, site):
    twins = [site.controller("VAV", 1, [point(1, "T", value)]) for value in (1.0, 2.0)]
    rig.start(source(*twins)).until(lambda: rig.readings and "give each a `name`" in (rig.health.warning or ""))
    assert len(set(rig.values("s.VAV.T"))) == 1


def test_who_is_finds_the_devices_behind_a_router(rig, site):
    for mac in (1, 2):
        site.controller(f"VAV{mac}", mac, temperatures(1), mac=mac)
    rig.start(f"driver: bacnet, listen: '127.0.0.1:0', timeout: 20s, who_is: '{site.router}'")
    rig.until(lambda: rig.latest().keys() == {"s.VAV1.T0", "s.VAV2.T0"})


@pytest.mark.parametrize("mac", [None, 3])
def test_a_device_that_does_not_know_the_wildcard_is_asked_who_it_is(rig, site, mac):
    rig.start(source(site.controller("AHU", 100, temperatures(1), mac=mac, knows_wildcard=False)))
    expect_temperatures(rig, 1)


def test_a_wrong_instance_and_a_search_without_answers_are_explained(rig, site):
    controller = site.controller("AHU", 100, temperatures(1))
    rig.start(source(f"{{address: '{controller.address}', instance: 7}}"))
    assert rig.down() == f"the device at {controller.address} does not have the instance number 7"
    controller.dead = True
    rig.start(f"driver: bacnet, listen: '127.0.0.1:0', timeout: 50ms, who_is: '{controller.address}'")
    assert rig.down() == f"no device answered the Who-Is to {controller.address}"


def test_a_port_in_use_is_explained(rig):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        rig.start(f"driver: bacnet, listen: '{address}', devices: '{address}'")
        assert f"cannot listen on UDP {address}: Address already in use" in rig.down()


def test_probe_gives_lines_to_paste(rig, site, probe_until):
    probe_until(lambda running: running.intake.count)
    config = rig.write(source(site.controller("AHU", 100, temperatures(1))))
    assert "s.AHU.T0: {field: AHU.T0, unit: °C}" in probe(config, "s", 60, print).to_paste()


@pytest.mark.parametrize(
    "keys, message",
    [
        ("timeout: 1s", "list the `devices`"),
        ("devices: ahu.lan", "expected an IPv4 address"),
        ("devices: 127.0.0.300", "300"),
        ("devices: '5:300@127.0.0.1'", "between 0 and 254"),
        ("devices: [127.0.0.1, '127.0.0.1:47808']", "listed twice"),
        ("devices: [{address: 127.0.0.1, objects: 'schedule:1'}]", "such as analog-input:1"),
    ],
)
def test_wrong_keys_are_refused_with_their_line(rig, keys, message):
    with pytest.raises(UsageError, match=f"line 4.*{message}"):
        plugins.build_all(rig.write(f"driver: bacnet, {keys}"))


@pytest.mark.parametrize("driver, library", [("bacnet", "bacpypes3"), ("opcua", "asyncua")])
def test_a_missing_extra_is_named(driver, library, monkeypatch):
    for module in [name for name in sys.modules if name.startswith((f"iotcad_drivers.{driver}", library))]:
        monkeypatch.delitem(sys.modules, module)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(UsageError, match=rf"pip install 'iotcad\[{driver}\]'"):
        plugins.find(driver)


def test_an_answer_that_is_cut_short_or_for_another_object_gives_no_value():
    datagram = bytes.fromhex("810a0017 0100 30010c 0c00000005 1955 3e 4442909999 3f")  # analog-input:5 is 72.3

    def decoded(data, instance=5):
        _, answer = messages.opened(data, "127.0.0.1", 47808)
        return messages.answered_values(answer, [Reference(ObjectId(0, instance), PRESENT_VALUE)])

    assert decoded(datagram) == [[pytest.approx(72.3)]]
    assert isinstance(decoded(datagram, instance=6), Refusal)
    assert all(isinstance(decoded(datagram[:length]), Refusal) for length in range(9, len(datagram)))
