"""Whose a reading is, when it was taken, and whether it is valid."""

import json

import pytest

from iotcad.ingest.payloads.devices import COUNTING_RUN
from iotcad.ingest.payloads.quality import BAD_QUALITY
from tests.ingest.payloads.reading import read

T = 1_770_000_000


@pytest.mark.parametrize(
    "message",
    [
        '{"end_device_ids": {"device_id": "ID", "application_ids": {"application_id": "x"}}, "t": VALUE}',
        '{"device": {"id": "ID"}, "t": VALUE}',
        '{"DevEUI": "ID", "id": "0c9d3a52-7b1e-4f60-9a11-5d2c8e7f1bVALUE", "t": VALUE}',
        '{"mac": "ID", "t": VALUE}',
        '{"id": "ID", "t": VALUE}',
        '{"sensor": "ID", "t": VALUE}',
        '{"location": "ID", "t": VALUE}',
        "node=ID,t=VALUE",
    ],
)
def test_two_devices_are_two_sensors_and_the_first_keeps_its_name(message):
    sent = [("barn", 11), ("loft", 22), ("loft", 23), ("barn", 12)]
    assert read(*(message.replace("ID", who).replace("VALUE", str(t)) for who, t in sent)) == {
        "t": [11, 12],
        "loft.t": [22, 23],
    }


def test_numbers_as_ids():
    for key in ("id", "node", "device_id"):
        assert read(*({key: who, "t": 10 * who} for who in (1, 2, 1, 2))) == {"t": [10, 10], "2.t": [20, 20]}
    assert read("node,t", "1,10", "2,20") == {"t": [10], "2.t": [20]}


def test_devices_with_different_fields_keep_their_plain_names():
    assert read({"sensor": "dht", "h": 40}, {"sensor": "bmp", "p": 990}) == {"h": [40], "p": [990]}


def test_a_reading_is_not_taken_for_an_id():
    assert read("sensor=512 out=1", "sensor=513 out=2") == {"sensor": [512, 513], "out": [1, 2]}
    assert read({"node": 4, "t": 1}, {"node": 5, "t": 2}, sensors={"n": {"field": "node"}})["node"] == [4, 5]


def test_an_id_of_the_message_names_no_device():
    assert read(*({"id": f"{n:032x}", "t": n} for n in range(3)))["t"] == [0, 1, 2]
    assert read("id,t", "1,5", "2,6")["t"] == [5, 6]
    assert read(*({"id": n, "t": n} for n in range(40)))["t"] == [0, *range(COUNTING_RUN, 40)]
    assert read(*({"id": n, "t": n} for n in range(3)), id_fields=[])["t"] == [0, 1, 2]


def test_id_fields_name_every_device():
    assert read({"mac": "a", "t": 1}, {"mac": "b", "t": 2}, id_fields="mac") == {"a.t": [1], "b.t": [2]}


def test_probes_follow_their_ids_when_they_are_numbered_anew():
    a, b, c = ({"Id": code * 6, "T": t} for code, t in [("0A", 60), ("0B", 30), ("0C", 10)])
    found = read({"DS18B20-1": a, "DS18B20-2": b}, {"DS18B20": b}, {"DS18B20-1": c, "DS18B20-2": a})
    assert found == {"DS18B20-1.T": [60, 60], "DS18B20-2.T": [30, 30], f"DS18B20-1.{c['Id']}.T": [10]}


def test_small_numbers_under_id_rename_no_object():
    found = read({"switch:0": {"id": 0, "w": 5}, "switch:1": {"id": 1, "w": 6}, "input:0": {"id": 0, "w": 7}})
    assert [found[f"{key}.w"] for key in ("switch:0", "switch:1", "input:0")] == [[5], [6], [7]]


@pytest.mark.parametrize(
    "item",
    [
        lambda name, value: {"value_type": name, "value": str(value)},
        lambda name, value: {"name": name, "type": "float", "value": value, "unit": "C"},
        lambda name, value: {"id": name, "value": value},
        lambda name, value: {"key": name, "val": value},
        lambda name, value: [name, value],
    ],
)
def test_an_item_is_named_by_itself(item):
    found = read({"all": [item("a", 1), item("b", 2)]}, {"all": [item("b", 3)]})
    assert found == {"all.a": [1], "all.b": [2, 3]}


def test_items_of_a_bare_list_are_named_too():
    assert read([{"name": "a", "value": 1}, {"name": "b", "value": 2}], [{"name": "b", "value": 3}]) == {
        "a": [1],
        "b": [2, 3],
    }
    assert read([{"mac": "a", "t": 1}, {"mac": "b", "t": 2}], [{"mac": "b", "t": 3}]) == {"a.t": [1], "b.t": [2, 3]}


def test_positions_stay_where_items_have_no_name_or_the_config_uses_them():
    assert read({"phases": [{"w": 1}, {"w": 2}], "v": [3]}) == {"phases.0.w": [1], "phases.1.w": [2], "v.0": [3]}
    listed = {"x": {"field": "all.0.value"}}
    assert read({"all": [{"name": "a", "value": 1}]}, sensors=listed) == {"all.0.value": [1]}


@pytest.mark.parametrize(
    ("message", "field"),
    [
        ([{"time": T, "t": 1}, {"time": T + 60, "t": 2}], "t"),
        ([{"id": 7, "ts": T, "t": 1}, {"id": 8, "ts": T + 60, "t": 2}], "t"),
        ([{"ts": T * 1000, "values": {"t": 1}}, {"ts": (T + 60) * 1000, "values": {"t": 2}}], "values.t"),
        ({"mac": "a", "log": [{"measuredAt": T, "t": 1}, {"measuredAt": T + 60, "t": 2}]}, "log.t"),
        ({"log": [{"name": "t", "dt": T, "value": 1}, {"name": "t", "dt": T + 60, "value": 2}]}, "log.t"),
        ({"t": [[T, 1], [T + 60, 2]]}, "t"),
        ({"log": {"time": [T, T + 60], "t": [1, 2]}}, "log.t"),
        ({"data": json.dumps([{"time": T, "t": 1}, {"time": T + 60, "t": 2}])}, "data.t"),
    ],
)
def test_each_record_of_a_list_has_its_own_time(message, field):
    found = read(message)
    assert found == {field: [1, 2]} and found.times[field] == [T, T + 60]


def test_channels_that_state_one_time_are_no_series():
    one, two = {"timestamp": T, "w": 1}, {"timestamp": T, "w": 2}
    assert read({"meters": [one]}, {"meters": [one, two]}).keys() >= {"meters.0.w", "meters.1.w"}
    assert read({"meters": [one, two | {"timestamp": T + 1}]}, {"meters": [one]}) == {"meters.w": [1, 2, 1]}


def test_timed_items_with_ids_of_their_own_stay_apart():
    gateways = [{"gatewayId": name, "time": T, "rssi": -80} for name in "ab"]
    found = read({"devEui": "x", "t": 1, "rx": gateways})
    assert found == {"rx.a.rssi": [-80], "rx.b.rssi": [-80], "t": [1]} and not found.rejected


def test_tags_tell_items_apart():
    items = [{"name": "air", "tags": {"room": room}, "fields": {"t": 1}, "timestamp": T} for room in "ab"]
    assert read({"metrics": items}) == {"metrics.air.a.fields.t": [1], "metrics.air.b.fields.t": [1]}


def test_the_records_inside_a_message_belong_to_its_device():
    assert read(*({"mac": who, "log": [{"time": T, "t": 1}]} for who in "ab")) == {"log.t": [1], "b.log.t": [1]}


def test_records_that_cannot_be_told_apart_are_counted():
    found = read([{"t": 1}, {"t": 2}])
    assert found == {"t": [1]} and found.rejected.total() == 1


def test_json_in_a_string():
    inner = json.dumps({"t": 1})
    assert read({"body": json.dumps({"data": inner}), "note": "{not JSON"}) == {"body.data.t": [1]}
    assert read(json.dumps(inner)) == {"t": [1]}


@pytest.mark.parametrize(
    ("key", "good", "bad"),
    [
        ("quality", "GOOD", "BAD"),
        ("Quality", "Good", "Bad_NotConnected"),
        ("quality", 192, 0),
        ("quality", 192, 24),
        ("q", True, False),
        ("valid", True, False),
        ("is_valid", 1, 0),
        ("status", "ok", "error"),
        ("StatusCode", 0, 0x80310000),
        ("StatusCode", {"Symbol": "Good"}, {"Symbol": "BadTimeout"}),
    ],
)
def test_a_value_marked_as_bad_is_no_reading(key, good, bad):
    for wrap, field in [(lambda it: it, "value"), (lambda it: {"flow": it}, "flow.value")]:
        found = read(*(wrap({"value": value, key: mark}) for value, mark in [(0, bad), (7, good), (9, bad), (0, good)]))
        assert found == {field: [7, 0]} and found.rejected == {BAD_QUALITY: 2}


def test_a_mark_spares_the_other_fields():
    assert read({"a": {"v": 0, "quality": "bad"}, "b": 1}) == {"b": [1]}
    assert read("a=0 a_quality=bad b=1") == read("a,a_valid,b", "0,0,1") == {"b": [1]}
    assert read({"all": [{"id": "a", "v": 0, "q": False}, {"id": "b", "v": 1, "q": True}]}) == {"all.b.v": [1]}


def test_other_qualities_are_no_marks():
    message = {"pm": 80, "air_quality": "bad", "wifi": {"quality": 0, "rssi": -90}, "status": "fault", "linkquality": 0}
    assert read(message) == {"pm": [80], "wifi.quality": [0], "wifi.rssi": [-90], "linkquality": [0]}
    assert read({"value": 5, "quality": 0}, {"value": 0, "quality": 0}) == {"value": [5, 0]}
