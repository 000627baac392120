"""A value that is sent again with its old time is one reading, and a time is never a sensor."""

import time

import pytest

from tests.ingest.feed import Feed

FIRST, SECOND = "2025-02-03T06:00:12Z", "2025-02-03T06:20:40Z"


@pytest.mark.parametrize("key", ["last_seen", "time", "lastUpdated", "t_timestamp", "observed_at", "dt"])
@pytest.mark.parametrize("times", [(FIRST, SECOND), (1738562412000, 1738563640000)])
def test_a_value_with_its_old_time_counts_once(tmp_path, key, times):
    feed = Feed(tmp_path)
    assert feed.stored(*({"t": 8.1, key: times[place]} for place in (0, 0, 1, 1, 1))) == {"t": [8.1, 8.1]}
    assert feed.intake.rejected == {"a repeat": 3}


def test_each_object_has_its_own_time(tmp_path):
    messages = [{"time": now, "power": 5, "gas": {"value": 7, "timestamp": FIRST}} for now in (FIRST, SECOND)]
    assert Feed(tmp_path).stored(*messages) == {"power": [5, 5], "gas.value": [7]}


def test_a_coarse_or_unset_clock_loses_no_reading(tmp_path):
    assert Feed(tmp_path).stored(*({"time": FIRST, "a": a, "b": 2} for a in (1, 3))) == {"a": [1, 3], "b": [2, 2]}
    assert Feed(tmp_path).stored(*[{"time": "1970-01-01T00:00:00", "a": 1}] * 2) == {"a": [1, 1]}
    assert Feed(tmp_path, "repeat_window: 0").stored(*[{"time": FIRST, "a": 1}] * 2) == {"a": [1, 1]}


def test_two_devices_may_send_the_same_at_one_time(tmp_path):
    found = Feed(tmp_path).stored(*({"mac": mac, "last_seen": FIRST, "t": 1} for mac in ("a1", "b2", "a1")))
    assert found == {"t": [1], "b2.t": [1]}


def test_a_repeat_is_known_after_a_restart(tmp_path):
    feed = Feed(tmp_path)
    assert feed.stored({"t": 8.1, "last_seen": FIRST}) == {"t": [8.1]}
    again = Feed(tmp_path, cursors=feed.cursors)
    assert again.stored({"t": 8.1, "last_seen": FIRST}, {"t": 8.2, "last_seen": SECOND}) == {"t": [8.2]}


def test_a_meters_capture_is_one_reading(tmp_path):
    telegram = "/ABC5METER\n1-0:1.7.0(00.412*kW)\n0-1:24.2.1(25011008{}00W)(00731.204*m3)\n!"
    found = Feed(tmp_path).stored(*map(telegram.format, ("00", "00", "05")))
    assert found == {"1-0:1.7.0": [0.412] * 3, "0-1:24.2.1": [731.204] * 2}


def test_times_are_no_sensors_but_counters_and_durations_are(tmp_path):
    times = {"ts": 1742000000.25, "minute_ts": 1742000000, "bootTime": 1742000000000, "sunrise": 1742000000}
    times |= {"sent_at": 20250315005320, "timestamp": 12, "rx": round(time.time())}
    others = {"uptime_ms": 1742000000, "energy": 1742000000, "response_time": 35, "t": 21.5}
    assert set(Feed(tmp_path).stored({"inner": times | others})) == {f"inner.{key}" for key in others}


def test_a_clock_that_is_set_late_stops_being_a_sensor_unless_it_is_listed(tmp_path):
    feed = Feed(tmp_path)
    assert feed.series("sync_time", 1, 2, 3, 4, 5, 1742000000) == [1, 2, 3, 4, 5] and feed.units() == {}
    assert Feed(tmp_path, "sensors: {sync_time: {}}").series("sync_time", 1742000000) == [1742000000]
