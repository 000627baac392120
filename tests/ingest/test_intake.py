import json
import time

import numpy as np
import pytest

from iotcad.detect.engine import Engine
from iotcad.detect.records import Sensor, Settings
from iotcad.ingest import sensor_map
from iotcad.ingest.grid import Grid
from tests.ingest.feed import Feed


@pytest.mark.parametrize(("keys", "field"), [("sensors: {t: {power_on: 85}}", "t"), ("", "DS18B20.Temperature")])
def test_85_is_a_power_on_value_unless_the_probe_was_already_near_it(tmp_path, keys, field):
    assert Feed(tmp_path, keys).series(field, 85.0, 20.9, 85.0, 85.0, 21.0) == [20.9, 21.0]
    assert Feed(tmp_path, keys).series(field, 84.8, 85.0, 85.1) == [84.8, 85.0, 85.1]


def test_85_is_ordinary_for_other_sensors(tmp_path):
    assert Feed(tmp_path).series("humidity", 60, 85, 61) == [60, 85, 61]


def test_sentinels_belong_to_a_sensor_or_a_source_and_apply_before_scaling(tmp_path):
    feed = Feed(tmp_path, "missing: -9999, sensors: {a: {missing: [-127, -200], scale: 0.1, offset: 1}, b: {}}")
    assert feed.series("a", -127, -200.0, -9999, 221) == [23.1]
    assert feed.series("b", -127, -9999) == [-127]
    assert feed.intake.rejected == {"no value": 4}


def test_one_bad_value_spoils_no_other(tmp_path):
    feed = Feed(tmp_path, "sensors: {a: {}, b: {}}")
    messages = ['{"a":19.5,"b":nan}', '{"a":19.5,"b":1e999}', "a=19.5 b=1e300", '{"a":19.5,"b":' + "9" * 400 + "}"]
    assert feed.send(*messages) == [("a", 19.5)] * 4
    assert feed.intake.rejected == {"no value": 1, "too large": 3}


def test_an_absurd_value_discovers_no_sensor(tmp_path):
    feed = Feed(tmp_path)
    assert feed.series("x", 1e300, 1e300, 1e300) == [] and feed.intake.sensors() == ()
    assert feed.intake.rejected == {"too large": 3}


def test_times_that_are_late_or_from_the_future_are_counted(tmp_path):
    feed, now = Feed(tmp_path, "max_delay: 1h"), time.time()
    for value, when in enumerate([now - 7200, 0, now + 3600, 1e300, float("nan"), now - 60, now + 30]):
        feed.sink.values({"t": value}, time=when)
    assert feed.send() == [("s.t", 5), ("s.t", 6)]
    assert feed.batch.readings[0][0] == now - 60 and feed.batch.readings[1][0] <= time.time()
    assert feed.intake.rejected == {"late": 2, "from the future": 3}


def test_history_may_be_old_but_not_from_an_unset_clock(tmp_path):
    feed = Feed(tmp_path)
    with feed.sink.catching_up():
        feed.sink.values({"t": np.float32(1)}, time=1e9)
        feed.sink.values({"t": 2}, time=5)
    assert feed.intake.catching_up
    assert feed.send() == [] and feed.batch.history == [(1e9, "s.t", 1)] and not feed.intake.catching_up


def packet(identity, temperature, rssi=-1.0):
    return json.dumps({"model": "Acurite", "id": identity, "channel": "A", "temperature_C": temperature, "rssi": rssi})


def test_a_radio_packet_sent_three_times_counts_once(tmp_path):
    feed = Feed(tmp_path, "exclude: '*.rssi'")
    readings = feed.send(packet(7, 20, -1), packet(8, 20), packet(7, 20, -2), packet(7, 20, -3), packet(7, 21))
    assert [(name.split(".")[2], value) for name, value in readings] == [("7", 20), ("8", 20), ("7", 21)]
    assert feed.intake.rejected == {"a repeat": 2}


def test_other_sources_may_say_the_same_twice(tmp_path):
    assert Feed(tmp_path).series("t", 1, 1) == [1, 1]


@pytest.mark.parametrize("alias", ["Acurite.99.A.temperature_C", "Acurite.*.A.temperature_C"])
def test_an_alias_keeps_the_name_through_a_battery_change(tmp_path, alias):
    feed = Feed(tmp_path, f"sensors: {{shed: {{field: Acurite.7.A.temperature_C, aliases: {alias}}}}}")
    assert feed.send(packet(7, 20), packet(99, 21)) == [("shed", 20), ("shed", 21)]


def test_a_flood_of_names_is_capped_and_none_of_them_is_watched(tmp_path, caplog):
    feed = Feed(tmp_path, "max_sensors: 10")
    feed.series("t", 1, 2, 3)
    assert len(feed.send(*(f"x{number}=1" for number in range(5000)))) == 9
    assert feed.series("t", 4) == [4] and feed.intake.sensors() == (Sensor("s.t"),)
    assert feed.intake.rejected == {"more new sensors than max_sensors": 4991}
    assert len(feed.intake.sensor_map.channels) == 10 and len(caplog.messages) == 1


@pytest.mark.parametrize(("keys", "count"), [("", 620), ("max_sensors: 5", 5)])
def test_only_a_cap_that_was_set_holds_back_what_the_driver_declares(tmp_path, keys, count):
    feed = Feed(tmp_path, keys)
    for number in range(620):
        feed.sink.describe(f"x{number}")
        feed.sink.values({f"x{number}": 1})
    feed.send()
    assert len(feed.intake.sensors()) == len(Feed(tmp_path, keys, cursors=feed.cursors).intake.sensors()) == count


def test_passers_by_give_up_their_places_after_a_day(tmp_path, monkeypatch):
    feed, now = Feed(tmp_path, "max_sensors: 2"), time.time()
    feed.send("t=1", "t=1", "t=1", "car=1")
    monkeypatch.setattr(time, "time", lambda: now + sensor_map.FORGET_SECONDS + 100)
    assert feed.send("new=1", "t=1", "third=1") == [("s.new", 1), ("s.t", 1)]


def test_discovered_sensors_outlive_a_restart_until_the_config_drops_them(tmp_path):
    feed = Feed(tmp_path)
    feed.sink.describe("a", unit="V")
    feed.send(*["a=1 b=2"] * 3)
    assert Feed(tmp_path, cursors=feed.cursors).intake.sensors() == (Sensor("s.a", "V"), Sensor("s.b"))
    assert Feed(tmp_path, "exclude: a", cursors=feed.cursors).intake.sensors() == (Sensor("s.b"),)
    renamed = Feed(tmp_path, "discover: yes, sensors: {c: {field: B}}", cursors=feed.cursors)
    assert renamed.intake.sensors() == (Sensor("c"), Sensor("s.a", "V"))


def test_names_and_samples_cannot_drive_a_terminal(tmp_path):
    feed = Feed(tmp_path)
    assert feed.send(r'{"\u001b[2J": 1, "\ud800": 2}') == []
    feed.sink.message(b"\x1b[2J\xff" * 100)
    assert feed.intake.last_rejected.isprintable() and len(feed.intake.last_rejected) < 400


def test_a_discovered_field_cannot_take_a_listed_sensors_name(tmp_path):
    assert Feed(tmp_path, "discover: true, sensors: {s.t: {field: x}}").send("t=1 x=2") == [("s.t", 2)]


def test_a_battery_sensor_that_seldom_speaks_is_neither_held_nor_blamed(tmp_path):
    feed, began = Feed(tmp_path, "sensors: {door: {}, mains: {}}"), time.time() // 10 * 10 - 3 * 3600
    for second in (1, 2, 20 * 60, 70 * 60):
        feed.sink.values({"door": 21.4}, time=began + second)
    for row in range(1, 900):
        feed.sink.values({"mains": 230 + row % 3}, time=began + 10 * row)
    feed.send()
    grid, engine = Grid(10, 2), Engine(Settings(10), feed.intake.sensors())
    times, names, values = zip(*feed.batch.readings, strict=True)
    grid.add(times, [int(name == "mains") for name in names], values)
    rows = list(grid.close(began + 8990))
    assert len(rows) == 899 and sum(np.isfinite(row.values[0]) for row in rows) == 3
    assert [incident for row in rows for incident in engine.step(*row).incidents] == []


def test_a_hexadecimal_field(tmp_path):
    feed = Feed(tmp_path, "sensors: {t: {hex: signed, scale: 0.1}}")
    assert feed.series("t", "00d7", "0215", "0xFFCE", "1e02", "zz") == [21.5, 53.3, -5.0, 768.2]


def test_a_device_keeps_its_names_over_a_restart(tmp_path):
    barn, loft = '{"mac": "barn", "t": 1}', '{"mac": "loft", "t": 2}'
    assert (feed := Feed(tmp_path)).send(barn, loft) == [("s.t", 1), ("s.loft.t", 2)]
    assert Feed(tmp_path, cursors=feed.cursors).send(loft, barn) == [("s.loft.t", 2), ("s.t", 1)]


def test_the_messages_of_a_burst_get_a_millisecond_each_but_stay_near_the_clock(tmp_path, monkeypatch):
    feed, now = Feed(tmp_path), time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    feed.series("t", *range(100))
    stamps = [round(1000 * when) for when, *_ in feed.batch.readings]
    assert len(set(stamps[:18])) == 18 and stamps == sorted(stamps) and stamps[-1] <= 1000 * now + 21
