import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iotcad.store.timeseries import readings
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from tests.store.samples import DAY, T0, query, ramp

NAMES = [f"s{number}" for number in range(62)]


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(
            st.integers(-(10**9), 10**9),
            st.sampled_from(["a", "é'; drop table--", "<b>"]),
            st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**7), 10**7).map(lambda n: n / 100),
        )
    )
)
def test_every_value_and_millisecond_comes_back_exactly_and_the_first_of_two_stays(rows):
    expected = {(name, stamp): value for stamp, name, value in reversed(rows)}
    with tempfile.TemporaryDirectory() as folder, Writer(Path(folder), "import") as store:
        store.add_readings(Batch.of((stamp / 1000, name, value) for stamp, name, value in rows))
        store.commit()
        scanned = {
            (name, round(time * 1000)): value
            for name in readings.names(store.db)
            for times, values in readings.scan(store.db, name)
            for time, value in zip(times, values, strict=True)
        }
        viewed = {
            (name, int(np.datetime64(time.rstrip("Z"), "ms").astype(int))): value
            for time, name, value in store.db.execute("select time, sensor, value from readings")
        }
    assert scanned == viewed == expected


def test_adding_twice_adds_nothing(store):
    for _ in range(2):
        store.add_readings(ramp(["a", "b"], 1000))
        store.commit()
    assert store.added == 2000 == query(store.folder, "select count(*) from readings")[0][0]


def test_unstorable_readings_are_counted_and_the_rest_kept(store):
    store.add_readings(Batch.of([(T0, "a", np.inf), (np.nan, "a", 1), (1e300, "a", 1), (T0 + 1, "a", 1e300)]))
    store.commit()
    assert (store.added, store.refused, readings.latest(store.db)) == (1, 3, {"a": (T0 + 1, 1e300)})


def test_times_in_the_view_sort_as_text_with_and_without_milliseconds(store):
    store.add_readings(Batch.of([(T0, "fast", 0), (T0, "slow", 0)]))
    store.commit()
    store.add_readings(Batch.of([(T0 + 0.5, "fast", 1), (T0 + 1, "fast", 2)]))
    store.commit()
    assert query(store.folder, "select time, value from readings order by sensor, time") == [
        ("2026-01-01T00:00:00.000Z", 0),
        ("2026-01-01T00:00:00.500Z", 1),
        ("2026-01-01T00:00:01.000Z", 2),
        ("2026-01-01T00:00:00Z", 0),
    ]


@pytest.mark.parametrize("test", ["time between '2026-01-02' and '2026-01-03'", "date = '2026-01-02'"])
def test_a_day_of_one_sensor_does_not_read_the_others(store, test):
    def work():
        steps = []
        store.db.set_progress_handler(lambda: steps.append(1), 100)
        assert len(store.db.execute(f"select * from readings where sensor = 'a' and {test}").fetchall()) == 144
        store.db.set_progress_handler(None, 0)
        return len(steps)

    store.add_readings(ramp(["a"], 500, period=600))
    store.commit()
    alone = work()
    store.add_readings(ramp([f"s{n}" for n in range(50)], 500, period=600))
    store.commit()
    assert work() <= alone + 1


@pytest.mark.parametrize(("kind", "most"), [("two decimals", 8), ("single", 10), ("double", 14)])
def test_bytes_a_reading(tmp_path, kind, most):
    values = 21 + np.random.default_rng(0).normal(0, 0.01, (5120, 62)).cumsum(axis=0)
    values = {"two decimals": values.round(2), "single": values.astype("f4"), "double": values}[kind]
    with Writer(tmp_path, "import") as store:
        for first in range(0, len(values), 256):
            store.add_readings(Batch.wide(T0 + np.arange(first, first + 256), NAMES, values[first : first + 256]))
            store.commit()
    assert (tmp_path / "iotcad.db").stat().st_size / values.size < most


def test_a_commit_writes_a_few_pages_however_many_sensors_it_has(store):
    store.db.execute("pragma wal_autocheckpoint = 0")
    wal, values = store.folder / "iotcad.db-wal", np.random.default_rng(0).normal(21, 3, (600, 62)).round(2)
    before = wal.stat().st_size
    for row, found in enumerate(values):
        store.add_readings(Batch.wide([T0 + row], NAMES, found[None]))
        store.commit(sync=False)
    assert (wal.stat().st_size - before) / len(values) < 10_000
    assert query(store.folder, "select count(*) from _recent")[0][0] < 300 * 62


def test_a_scan_is_inclusive_across_days_and_pieces(store):
    store.add_readings(ramp(["a", "b"], 100, period=3600))
    store.commit()
    values = np.concatenate([values for _, values in readings.scan(store.db, "b", T0 + 3600, T0 + 3 * DAY, piece=7)])
    assert values.tolist() == list(range(1, 73))
    assert readings.span(store.db) == (T0, T0 + 99 * 3600)
    assert readings.span(store.db, ["nobody"]) is None
