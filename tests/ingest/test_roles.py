"""Declared roles, and the rows that they give on the grid, from files and from the log."""

import json

import numpy as np
import pytest

from iotcad.config import Config
from iotcad.detect.records import Coverage, Role, Sensor
from iotcad.ingest import grid
from iotcad.ingest.files.reader import read
from iotcad.store.records import node
from iotcad.store.timeseries import history, series
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing import requests
from iotcad.store.writing.writer import Writer
from tests.ingest.feed import Feed
from tests.store.samples import T0, query

TREND = """time,vane [°],fan,count,energy (kWh),power (kW),mixed
2026-01-01T00:00:20Z,355,off,0,7,1,on
2026-01-01T00:00:40Z,5,On,1,8,2,3
"""


@pytest.mark.parametrize(
    ("role", "readings", "value"),
    [
        (Role.ANGLE, [355, 5], 0),
        (Role.ANGLE, [345, 5], 355),
        (Role.ANGLE, [170, -150], -170),
        (Role.ANGLE, [-10, -20], -15),
        (Role.ANGLE, [90, 270], 270),
        (Role.ANGLE, [360], 360),
        (Role.STATE, [1, 3], 3),
        (Role.SETPOINT, [22, 20], 20),
        (Role.COUNTER, [9999, 2], 2),
        (Role.REFERENCE, [355, 5], 180),
    ],
)
def test_a_row_is_averaged_as_suits_the_role_whatever_the_order_of_arrival(role, readings, value):
    rows = grid.Grid(10, 2, roles=lambda: [None, role])
    for time, reading in reversed(list(enumerate(readings, 1))):
        rows.add([time, time], [0, 1], [reading, reading])
    assert next(rows.close(10)).values.tolist() == [np.mean(readings), value]


def test_a_role_that_training_infers_counts_from_the_next_row():
    roles, batch = [None], grid.ReadingArrays(np.arange(1.0, 9), np.zeros(8, int), np.tile([355.0, 5], 4))
    found = []
    for row in grid.rows([batch], 2, 1, roles=lambda: tuple(roles)):
        found.append((row.time, *row.values))
        roles[0] = Role.ANGLE
    assert found == [(2, 180), (4, 0), (6, 0), (8, 0)]


@pytest.fixture
def logged(tmp_path):
    """Three days of a vane that swings about north, a meter and a thermometer. Only training knows the vane's role."""
    times, random = T0 + 20.0 * np.arange(1, 13_000), np.random.default_rng(0)
    values = np.column_stack([random.normal(0, 5, len(times)).round() % 360, times - T0, random.random(len(times))])
    names = ["vane", "meter", "plain"]
    with Writer(tmp_path, "replay") as store:
        store.set_sensors([Sensor("vane"), Sensor("meter", role=Role.COUNTER), Sensor("plain")])
        store.set_coverage([Coverage("vane", (), 0, None, Role.ANGLE)])
        store.add_readings(batch := Batch.wide(times, names, values))
        store.commit()
        order = np.argsort(batch.times, kind="stable")
        yield store.db, names, grid.ReadingArrays(batch.times[order], batch.index[order], batch.values[order])


def test_the_grid_a_file_and_the_log_give_the_same_rows(logged):
    db, names, batch = logged
    roles = [node.roles(db).get(name) for name in names]
    pieces = [grid.ReadingArrays(*(part[start : start + 1000] for part in batch)) for start in range(0, 39_000, 1000)]
    live = np.array([row.values for row in grid.rows(pieces, 60, 3, roles=lambda: roles)])
    assert (np.abs(live[:, 0] - 180) > 160).all() and (live[:, 1] % 60 == 0).all()
    assert grid.history(pieces[::-1], names, 60, T0 + 1, batch.times[-1], roles).values == pytest.approx(live)
    assert history.raw(db, names, T0 + 1, batch.times[-1], 60).values == pytest.approx(live)


@pytest.mark.parametrize("points", [4, 200])
def test_a_chart_averages_no_angle_across_the_circle_and_shows_real_readings_of_a_counter(logged, points):
    db, _, batch = logged
    vane, meter = (series.of(db, name, T0, batch.times[-1], points) for name in ("vane", "meter"))
    assert len(vane) > 1 and (np.abs(vane.values - 180) > 165).all() and (vane.high - vane.low < 60).all()
    assert meter.values.tolist() == meter.high.tolist()


def test_a_file_declares_roles_by_its_words_and_units_and_the_config_overrides_them(tmp_path):
    (tmp_path / "trend.csv").write_text(TREND, "utf-8")
    config = Config.model_validate({"sensors": {"vane*": {"unit": "°C"}, "energy*": {"role": "counter"}}})
    with read([tmp_path / "trend.csv"]) as recording:
        declared = [sensor.declared_role for sensor in recording.sensors]
        assert declared == ["angle", "state", None, None, "measurement", None]
        assert next(recording.rows(60)).values.tolist() == [0, 1, 0.5, 7.5, 1.5, 2]
        hinted = recording.history(60, config.roles(recording.sensors))
    assert hinted.values.tolist() == [[180, 1, 0.5, 8, 1.5, 2]]


def test_an_imported_unit_declares_a_role(tmp_path):
    with requests.importing(tmp_path) as add:
        add(Batch.of([(T0, "vane", 5), (T0, "room", 5)]), {"vane": "°", "room": "°C"})
    assert dict(query(tmp_path, "select sensor, role from sensors")) == {"vane": "angle", "room": "measurement"}


def test_a_driver_declares_a_role_that_outlives_a_restart(tmp_path):
    feed = Feed(tmp_path)
    feed.sink.describe("valve", role="command")
    feed.send("valve=1")
    assert [sensor.declared_role for sensor in Feed(tmp_path, cursors=feed.cursors).intake.sensors()] == ["command"]
    with pytest.raises(ValueError, match="must be one of measurement"):
        feed.sink.describe("valve", role="output")


def test_the_sensors_that_an_older_release_remembered_come_back(tmp_path):
    feed = Feed(tmp_path)
    feed.send("t=1", "t=2", "t=3")
    key = next(key for key in feed.cursors if key.endswith("/sensors"))
    (sensor,) = Feed(tmp_path, cursors={key: json.dumps({"t": ["°C", "hall", None]})}).intake.sensors()
    assert (sensor.unit, sensor.location, sensor.declared_role) == ("°C", "hall", None)
