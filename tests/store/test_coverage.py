import math

import numpy as np

from iotcad.detect.records import Coverage, Sensor
from iotcad.store.records import node
from iotcad.store.writing.writer import Writer
from tests.store.samples import query, ramp

SENSORS = [Sensor("küche", "°C"), Sensor("b", "%"), Sensor("a")]
MEASURED = [Coverage("b", (), -0.25, None), Coverage("küche", ("b", "a"), 0.75, 0.5)]
ROWS = [
    ("küche", "by peers", '["b","a"]', 0.5, 0.75, "°C"),
    ("b", "alone", "[]", None, -0.25, "%"),
    ("a", "not yet", "[]", None, None, None),
]


def test_the_view_has_one_row_for_each_watched_sensor(store):
    store.set_coverage([*MEASURED, Coverage("removed", ("a",), 0.5, 1.0)])
    store.set_sensors(SENSORS)
    assert query(store.folder, "select * from coverage") == []
    store.commit()
    assert query(store.folder, "select * from coverage") == ROWS


def test_new_coverage_replaces_all_rows(store):
    store.set_sensors(SENSORS)
    store.set_coverage(MEASURED)
    store.commit()
    store.set_coverage([Coverage("a", ("b",), 0.5, 1.0)])
    store.commit()
    assert query(store.folder, "select judged from coverage") == [("not yet",), ("not yet",), ("by peers",)]


def test_numpy_numbers_are_stored_as_numbers_and_those_not_finite_as_null(store):
    store.set_sensors(SENSORS[1:])
    store.set_coverage([Coverage("b", (), math.nan, math.inf), Coverage("a", (), np.float32(0.5), np.float32(2))])
    store.commit()
    assert query(store.folder, "select skill, smallest_offset from coverage") == [(None, None), (0.5, 2.0)]


def test_coverage_is_saved_from_a_damaged_log(tmp_path):
    with Writer(tmp_path) as store:
        store.set_sensors(SENSORS)
        store.set_coverage(MEASURED)
        store.add_readings(ramp(["a"], 20_000, period=1))
    content = store.path.read_bytes()
    store.path.write_bytes(content[: len(content) // 2])
    with Writer(tmp_path) as store:
        assert node.note(store.db, "damage")
    assert query(tmp_path, "select * from coverage") == ROWS
