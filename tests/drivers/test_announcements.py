"""How announcements and states are applied, message by message, without a broker."""

import json

import pytest
from iotcad_drivers.mqtt.announcements import MEASUREMENTS
from iotcad_drivers.mqtt.discovery import Discovery

from tests.ingest.feed import Feed

PROBE = {"name": "T", "uniq_id": "p1", "stat_t": "porch", "unit_of_meas": "°C", "dev": {"name": "Porch"}}


@pytest.fixture
def feed(tmp_path):
    return Feed(tmp_path)


@pytest.fixture
def publish(feed, monkeypatch):
    """Takes (topic, payload) pairs that come in one burst, and returns what was stored."""
    monkeypatch.setattr("iotcad_drivers.mqtt.discovery.GATHER_SECONDS", 0)
    discovery = Discovery(feed.sink, "ha", [MEASUREMENTS], {})

    def publish(*messages):
        for topic, payload in messages:
            text = payload if isinstance(payload, str) else json.dumps(payload)
            discovery.receive(topic, text.encode(), False, lambda stored: None)
        discovery.update()
        return feed.stored()

    return publish


def test_a_new_unit_holds_from_the_next_message(feed, publish):
    publish(("ha/sensor/p/config", PROBE))
    changed = "ha/sensor/p/config", PROBE | {"unit_of_meas": "°F"}
    assert publish(("porch", "20"), changed, ("porch", "77")) == {"porch_t": [20, 25]}
    assert publish(("ha/sensor/p/config", PROBE | {"unit_of_meas": "%"}), ("porch", "5")) == {"porch_t (%)": [5]}
    assert feed.units() == {"porch_t": "°C", "porch_t (%)": "%"}
    publish(("ha/sensor/p/config", ""))
    assert feed.units() == {}


def test_a_cached_state_is_no_new_reading(publish):
    publish(("ha/sensor/p/config", PROBE | {"val_tpl": "{{ value_json.t }}"}))
    states = [("porch", {"t": 8.9, "last_seen": f"2025-02-03T06:{minute}:05Z"}) for minute in (20, 20, 41, 41)]
    assert publish(*states) == {"porch_t": [8.9, 8.9]}


@pytest.mark.parametrize(("keys", "values"), [({}, [2]), ({"avty_mode": "all"}, []), ({"avty_mode": "any"}, [1, 2, 3])])
def test_availability_modes(publish, keys, values):
    publish(("ha/sensor/p/config", PROBE | {"avty": [{"t": "a"}, {"t": "b"}]} | keys))
    messages = [("a", "offline"), ("porch", "1"), ("b", "online"), ("porch", "2"), ("a", "offline"), ("porch", "3")]
    assert publish(*messages, ("b", "offline"), ("porch", "4")).get("porch_t", []) == values


def test_one_unique_id_is_one_sensor_also_when_it_moves(feed, publish):
    moved = PROBE | {"name": "Other", "stat_t": "new"}
    publish(("ha/sensor/p/config", PROBE))
    publish(("ha/sensor/p/config", {"migrate_discovery": True}), ("ha/sensor/q/config", moved))
    assert publish(("porch", "1")) == {"porch_t": [1]} and list(feed.units()) == ["porch_t"]
    publish(("ha/sensor/p/config", ""))
    assert publish(("new", "2")) == {"porch_t": [2]} and list(feed.units()) == ["porch_t"]


def test_child_devices(feed, publish):
    power = {"p": "sensor", "name": "Power", "unit_of_meas": "W"}
    children = [
        {"ids": name, "name": name, "cmps": {name: power | {"val_tpl": f"{{{{ value_json.{name} }}}}"}}}
        for name in ("left", "right")
    ]
    single = PROBE | {"dev": {"name": "Strip", "cdev": {"ids": "c", "name": "Case"}}}
    publish(
        ("ha/device/s/config", {"dev": {"name": "Strip"}, "stat_t": "strip", "cdevs": children}),
        ("ha/sensor/c/config", single),
    )
    found = publish(("strip", {"left": 1, "right": 2}), ("porch", "3"))
    assert found == {"strip_left_power": [1], "strip_right_power": [2], "strip_case_t": [3]}
    assert {sensor.device for sensor in feed.intake.sensors()} == {"s.Strip"}
