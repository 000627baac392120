"""Wherever a reading is kept, every way of asking finds it once, and exactly."""

import math
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.store.db import database, opening
from iotcad.store.db.reading_tables import MAX_COMMITS, MS_BITS
from iotcad.store.records import node
from iotcad.store.times import DAY_MS
from iotcad.store.timeseries import blocks, packing, readings, recent, retention
from iotcad.store.timeseries.readings import Batch
from tests.store.samples import T0, incident, query

SENSORS = ("a", "b", "c")
START = int(T0) * 1000 + DAY_MS - 400_000  # ms; shortly before a midnight
ANY = st.floats(allow_nan=False, allow_infinity=False)
NEAR = st.floats(-40, 40)


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    opened = opening.open_for_writing(tmp_path_factory.mktemp("state") / database.NAME, 0)
    yield opened
    opened.close()


@given(
    st.one_of(
        st.lists(kind, min_size=1, max_size=70)
        for kind in (ANY, NEAR, st.floats(-40, 40, width=32), NEAR.map(lambda x: round(x, 3)), st.floats(16, 32))
    ),
    st.randoms(),
)
def test_a_block_gives_back_what_it_was_given_in_python_and_in_sql(db, values, random):
    offsets = np.array(sorted(random.sample(range(DAY_MS), len(values))))
    db.execute("begin")
    try:
        day = day_id(db, "a", 0, 0.0)
        blocks.write(db, (day << MS_BITS) + offsets, np.array(values))
        expected = list(zip((offsets / 1000).tolist(), values, strict=True))
        assert [pair for piece in readings.scan(db, "a") for pair in zip(*piece, strict=True)] == expected
        assert db.execute("select unix_time, value from readings order by time").fetchall() == expected
    finally:
        db.execute("rollback")


def day_id(db, name, day, value):
    arrays = (np.array([it]) for it in (node.sensor_ids(db, [name])[name], day, True, value))
    return int(readings._days_of(db, *arrays)[0, 0])


def as_release_1(db, rows):
    for stamp, name, value in rows:
        day = day_id(db, name, stamp // DAY_MS, value)
        db.execute("insert into _samples values (?, ?, ?)", (day, stamp % DAY_MS, value))
        db.execute("update _days set low = min(low, ?1), high = max(high, ?1) where id = ?2", (value, day))


def check(db, expected, random):
    viewed = [
        (name, round(time * 1000), x) for name, time, x in db.execute("select sensor, unix_time, value from readings")
    ]
    assert sorted(viewed) == sorted((*key, value) for key, value in expected.items())
    latest, everyone = readings.latest(db), [stamp / 1000 for _, stamp in expected]
    assert readings.span(db) == (min(everyone), max(everyone)) == (readings.first_time(db), readings.last_time(db))
    for name in {name for name, _ in expected}:
        own = sorted((stamp / 1000, value) for (sensor, stamp), value in expected.items() if sensor == name)
        assert latest[name] == own[-1]
        assert readings.last_times(db, name, 50) == [time for time, _ in own[-50:]]
        start, end = sorted(own[place][0] for place in random.integers(len(own), size=2))
        within = [pair for pair in own if start <= pair[0] <= end]
        assert [pair for it in readings.scan(db, name, start, end, 45) for pair in zip(*it, strict=True)] == within
        reader = readings.Reader(db, name)
        for day in readings.days(db, name, start, end):
            times = [round(time * 1000) for time, _ in within if time // 86400 == day[1] // DAY_MS]
            assert reader.extent(day) == (len(times), max(times, default=0) - min(times, default=0))
            values = [value for time, value in own if time // 86400 == day[1] // DAY_MS]
            assert reader.summary(day)[1:] == (min(values), max(values))


@pytest.mark.parametrize("seed", range(4))
def test_live_late_repeated_and_old_readings_in_any_mix(store, monkeypatch, seed):
    monkeypatch.setattr(packing, "COMMITS_KEPT", 12)
    monkeypatch.setattr(packing, "ROWS_PER_BATCH", 30)
    monkeypatch.setattr(packing, "SAMPLES_PER_BATCH", 100)
    random, db, now = np.random.default_rng(seed), store.db, START
    old = [(START - 1000 * age, name, age / 7) for name in SENSORS[:2] for age in range(0, 900, 2)]
    db.execute("pragma synchronous = off")
    as_release_1(db, old)
    expected, moving = {(name, stamp): value for stamp, name, value in old}, packing.pack_samples(db)
    for commit in range(150):
        now += 5000
        count, reach = [(4, 5), (3, 900), (500, 900)][random.choice(3, p=[0.88, 0.1, 0.02])]
        stamps = now - 500 * random.integers(2 * reach, size=count)
        values = random.normal(0, 50, count).round(random.choice([1, 20]))
        rows = list(zip(stamps.tolist(), random.choice(SENSORS, count).tolist(), values.tolist(), strict=True))
        before = len(expected)
        for stamp, name, value in rows:
            expected.setdefault((name, stamp), value)
        assert readings.insert(db, Batch.of((stamp / 1000, *rest) for stamp, *rest in rows)) == len(expected) - before
        if commit % 10 == 9:
            check(db, expected, random)
            next(moving, None)
    assert query(store.folder, "select count(*) from _samples") == [(0,)]

    store.add_incidents([incident(started_at=START / 1000 - 100.2, ended_at=START / 1000)])
    store.commit()
    list(retention.sweep(db, T0 + 2 * 86400, retention.Retention(86400, around=10)))
    kept = {
        (name, stamp): value
        for (name, stamp), value in expected.items()
        if stamp >= START + 400_000 or (name == "a" and START - 110_200 <= stamp <= START + 10_000)
    }
    found = db.execute("select sensor, unix_time, value from readings")
    assert {(name, round(time * 1000)): value for name, time, value in found} == kept


def test_no_reading_waits_longer_than_the_view_looks(store, monkeypatch):
    monkeypatch.setattr(packing, "COMMITS_KEPT", math.inf)
    store.db.execute("begin")
    for row in range(MAX_COMMITS + 10):
        readings.insert(store.db, Batch.of([(T0 + row, "a", row)]))
    store.db.execute("commit")
    assert recent.commits(store.db) < MAX_COMMITS
    assert query(store.folder, "select count(*) from readings") == [(MAX_COMMITS + 10,)]


def test_the_sqlite3_program_reads_all_three_tables(store, program):
    as_release_1(store.db, [(START, "a", 0.5)])
    for rows in (range(1, 201), [201]):
        store.add_readings(Batch.of((START / 1000 + row, "a", row + 0.5) for row in rows))
        store.commit()
    assert all(query(store.folder, f"select 1 from {table}") for table in ("_samples", "_blocks", "_recent"))
    command = [program("sqlite3"), "-readonly", store.path, "select value from readings order by time"]
    assert subprocess.check_output(command, text=True).split() == [str(row + 0.5) for row in range(202)]
