"""Home Assistant's MQTT discovery, through a real broker."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from iotcad_drivers.mqtt import announcements, discovery, templates

from iotcad.detect.records import Sensor
from iotcad.errors import UsageError
from tests.drivers import zigbee


@pytest.fixture
def home(rig, broker, monkeypatch):
    """Starts the source, and waits until it has subscribed to the sensors' topics."""
    monkeypatch.setattr(discovery, "GATHER_SECONDS", 0.05)
    broker.start().send(*zigbee.announcements(), retain=True)

    def start(keys=""):
        rig.start(f"{broker.source}, home_assistant: true, {keys}")
        rig.until(lambda: {f"s.{name}" for name in zigbee.MEASUREMENTS if "attic" not in name} <= set(rig.names))
        heard(rig, broker, zigbee.state("plug", 0), "s.plug_power", 0)

    return start


def heard(rig, broker, message, sensor, value):
    """A message that is sent before the subscription reaches nobody."""
    rig.until(lambda: value in rig.values(sensor) or broker.send(message))


def test_seven_devices_give_only_their_measurements(rig, broker, home):
    home()
    broker.send(*(zigbee.state(device, 21.5) for device in zigbee.DEVICES))
    rig.got("s.plug_power", 21.5)
    assert rig.latest() == {f"s.{name}": 21.5 for name in zigbee.MEASUREMENTS}
    assert set(rig.names) == set(rig.latest()) and not rig.health.rejected and not rig.health.warning
    assert {
        Sensor("s.living_room_pressure", "hPa", location="Lounge", device="s.Living room", declared_role="measurement"),
        Sensor(
            "s.kitchen_climate_temperature",
            "°C",
            location="kitchen",
            device="s.kitchen/climate",
            declared_role="measurement",
        ),
    } <= set(rig.supervisor.sensors())


def test_diagnostics_and_counters_come_and_go_on_request(rig, home):
    home("include: [diagnostics, counters], exclude: '*_linkquality'")
    extra = {"plug_energy", "button_battery", *(f"{room}_battery" for room in zigbee.ROOMS)}
    rig.until(lambda: len(rig.names) >= len(zigbee.MEASUREMENTS | extra))  # announcements may come in several bursts
    assert {name.removeprefix("s.") for name in rig.names} == zigbee.MEASUREMENTS | extra
    home()
    rig.until(lambda: len(rig.names) == len(zigbee.MEASUREMENTS))


def test_states_are_read_on_request_by_their_own_words(rig, broker, home):
    door = {"name": "Door", "stat_t": "door", "val_tpl": "{{ value_json.contact }}", "pl_on": False, "pl_off": True}
    pump = {"name": "Pump", "stat_t": "pump", "pl_on": "go", "stat_on": "running"}
    for topic, config in [("binary_sensor/door", door), ("switch/pump", pump)]:
        broker.send((f"homeassistant/{topic}/config", json.dumps(config)), retain=True)
    home("include: [states, counters]")
    heard(rig, broker, ("door", '{"contact": false}'), "s.binary_sensor.door", 1)
    heard(rig, broker, ("pump", "running"), "s.switch.pump", 1)
    heard(rig, broker, ("pump", "OFF"), "s.switch.pump", 0)
    roles = {sensor.name: sensor.declared_role for sensor in rig.supervisor.sensors()}
    assert [roles[f"s.{name}"] for name in ("switch.pump", "plug_energy")] == ["state", "counter"]


def test_an_offline_device_is_named_and_its_repeated_values_are_no_readings(rig, broker, home, caplog):
    broker.send(zigbee.availability("attic", "offline"), zigbee.state("bedroom", 5), retain=True)
    home()
    broker.send(zigbee.state("attic", 1), zigbee.state("plug", 1))
    rig.got("s.plug_power", 1)
    assert rig.health.warning == "reports as offline: attic" and "s reports as offline: attic" in caplog.messages
    broker.send(zigbee.availability("attic", "online"), zigbee.state("attic", 2))
    rig.got("s.attic_humidity", 2)
    assert rig.values("s.attic_humidity") == [2] and not rig.values("s.bedroom_humidity") and not rig.health.warning


def test_a_renamed_device_keeps_its_sensors_and_a_removed_one_loses_them(rig, broker, home):
    home()
    broker.send(zigbee.announcement("attic", "humidity", called="loft"), retain=True)
    broker.send((zigbee.announcement("attic", "temperature")[0], ""), retain=True)
    heard(rig, broker, ("zigbee2mqtt/loft", '{"humidity": 50}'), "s.attic_humidity", 50)
    rig.until(lambda: "s.attic_temperature" not in rig.names)
    rig.stop()
    broker.send(("zigbee2mqtt/loft", '{"humidity": 51}'))
    rig.restart().got("s.attic_humidity", 51)
    assert len(rig.names) == len(zigbee.MEASUREMENTS) - 1


def test_short_keys_whole_devices_and_what_cannot_be_read(rig, broker, home):
    device = {"ids": "a1", "name": "Shed", "sa": "Garden"}
    esphome = {"name": "Lux", "~": "shed", "stat_t": "~/sensor/lux/state", "unit_of_meas": "lx", "dev": device}
    parts = {
        "t": {"p": "sensor", "dev_cla": "temperature", "unit_of_meas": "°C", "val_tpl": "{{value_json.t[0] / 10}}"},
        "again": {"p": "sensor", "name": "Lux", "unit_of_meas": "lx", "val_tpl": "{{ value_json.lux }}"},
        "odd": {"p": "sensor", "name": "Odd", "unit_of_meas": "%", "val_tpl": "{{ states('sensor.x') }}"},
        "set": {"p": "number", "name": "Target", "unit_of_meas": "°C"},
    }
    home()
    broker.send(
        ("homeassistant/sensor/shed/lux/config", json.dumps(esphome)),
        ("homeassistant/sensor/broken/config", "{"),
        ("homeassistant/device/a1/config", json.dumps({"dev": device, "stat_t": "+/shed/json", "cmps": parts})),
    )
    heard(rig, broker, ("any/shed/json", '{"t": [215]}'), "s.shed_temperature", 21.5)
    heard(rig, broker, ("shed/sensor/lux/state", "310"), "s.shed_lux", 310)
    assert [name for name in rig.names if "shed" in name] == ["s.shed_lux", "s.shed_lux_2", "s.shed_temperature"]
    assert set(rig.health.rejected) == {
        "an announcement that cannot be read",
        "a value_template that is not understood",
    }


def test_a_broker_with_no_announcements_is_pointed_out(rig, broker, monkeypatch):
    monkeypatch.setattr(discovery, "WAIT_SECONDS", 0)
    rig.start(f"{broker.start().source}, home_assistant: true, discovery_prefix: ha")
    assert "no sensor announced under ha/" in rig.until(lambda: rig.health.warning)


@pytest.mark.parametrize("keys", ["", "topics: a, home_assistant: true", "topics: a, include: counters"])
def test_it_is_either_topics_or_discovery(rig, keys):
    with pytest.raises(UsageError, match="home_assistant: true"):
        rig.start(f"driver: mqtt, {keys}")


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("{{ value | float | round(1) }}", 21.5),
        ("{{ value_json.a['b c'] | is_defined }}\n", -3),
        ("{{ (value_json.hex | int(0, 16) - 1) * -0.5 }}", -127),
        ("{{ value_json.a['b c'] if value_json.a is defined else 0 }}", -3),
    ],
)
def test_templates(template, value):
    assert templates.parse(template)({"value": "21.46", "value_json": {"a": {"b c": -3}, "hex": "ff"}}) == value


@pytest.mark.parametrize(
    "template", ["{{ value_json.t | default(0) }}", "{{ value_json.__class__ }}", "{{ value.real }}"]
)
def test_what_a_message_lacks_is_no_value(template):
    with pytest.raises(LookupError):
        templates.parse(template)({"value": "1", "value_json": {}})


@pytest.mark.parametrize(
    "template", ["{{ 9 ** 9 }}", "{% for x in value %}1{% endfor %}", "{{ now() }}", "{{", "(" * 600]
)
def test_other_templates_are_refused(template):
    with pytest.raises(templates.Unsupported):
        templates.parse(template)


KEYS = st.sampled_from([*announcements._ABBREVIATIONS, "~", "name"])
TEXTS = st.sampled_from(["sensor", "~/a", "a/#", "a+", "", "\ud800"])
VALUES = st.recursive(
    st.none() | st.integers() | TEXTS, lambda it: st.lists(it) | st.dictionaries(KEYS, it), max_leaves=6
)


@given(st.dictionaries(KEYS, VALUES))
def test_any_announcement_is_read_or_refused(config):
    try:
        found = announcements.entities(json.dumps({"stat_t": "t", "unit_of_meas": "W"} | config).encode())
    except ValueError:
        return
    assert all(entity.name.isascii() and entity.topic.isprintable() for entity in found.values())
