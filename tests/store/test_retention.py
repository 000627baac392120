import numpy as np
import pytest

from iotcad.detect.records import Estimate, Step
from iotcad.store.db.reading_tables import BLOCK
from iotcad.store.timeseries import readings, retention
from iotcad.store.timeseries.retention import Retention
from tests.store.samples import DAY, T0, incident, query, ramp

WEEK = Retention(7 * DAY, around=3600)


def tidy(store, now, policy=WEEK):
    """Returns how many rows each batch changed."""
    store.commit()
    sizes, more = [], True
    while more:
        before = store.db.total_changes
        more = store.tidy(now, policy)
        sizes.append(store.db.total_changes - before)
    return sizes


def hours(store, sensor):
    return ((np.concatenate([times for times, _ in readings.scan(store.db, sensor)]) - T0) / 3600).tolist()


def test_old_readings_go_but_not_those_around_a_verdict(store):
    store.add_readings(ramp(["a", "peer", "other"], 240, period=3600))
    across_midnight = incident(started_at=T0 + 23 * 3600, ended_at=T0 + 25 * 3600, votes={"peer": 0.1})
    store.add_step(Step([across_midnight], [Estimate(T0 + hour * 3600, "a", 1, 0, 2) for hour in (2, 24)]))
    tidy(store, T0 + 239 * 3600)
    assert hours(store, "other") == list(range(48, 240))
    assert hours(store, "a") == hours(store, "peer") == [22, 23, 24, 25, 26, *range(48, 240)]
    assert query(store.folder, "select time from estimates") == [("2026-01-02T00:00:00Z",)]
    assert query(store.folder, "select count(*) from verdicts") == [(1,)]


def test_an_incident_that_never_ends_keeps_only_its_first_day(store):
    store.add_readings(ramp(["a"], 24 * 20, period=3600))
    store.add_incidents([incident(started_at=T0 + 3600)])
    tidy(store, T0 + 19.5 * DAY)
    assert hours(store, "a") == [*range(26), *range(12 * 24, 20 * 24)]


def test_the_estimates_of_a_sensor_that_stays_silent_are_bounded_too(store):
    store.add_readings(ramp(["peer"], 20, period=DAY))
    store.add_step(Step([incident()], [Estimate(T0 + day * DAY, "a", day, 0, 99) for day in range(20)]))
    tidy(store, T0 + 19.5 * DAY)
    assert [day for (day,) in query(store.folder, "select value from estimates")] == [0, 1, *range(12, 20)]


def test_batches_are_small(store, monkeypatch):
    monkeypatch.setattr(retention, "ROWS_PER_BATCH", 100)
    store.add_readings(ramp(["a", "b"], 2 * 8640, period=10))
    store.add_readings(ramp(["a"], 8, period=DAY, start=T0 + 2 * DAY))
    sizes = tidy(store, T0 + 9.5 * DAY)
    assert max(sizes) < 210 and sum(sizes) >= 2 * 2 * 8640 / BLOCK
    assert tidy(store, T0 + 9.5 * DAY + 60) == [0]


@pytest.mark.parametrize("now", [0, T0 - DAY, T0 + 3650 * DAY])
def test_a_clock_that_jumps_wipes_nothing(store, now):
    store.add_readings(ramp(["a"], 24 * 7, period=3600))
    store.add_readings(ramp(["a"], 1, start=now))
    tidy(store, now)
    assert len(hours(store, "a")) == 24 * 7 + 1


def test_in_a_year_the_file_grows_only_by_the_hourly_means(store):
    pages = []
    for day in range(365):
        store.add_readings(ramp(["a", "b", "c"], 144, period=600, start=T0 + day * DAY))
        tidy(store, T0 + (day + 0.99) * DAY)
        pages.append(store.db.execute("pragma page_count").fetchone()[0])
    size = store.db.execute("pragma page_size").fetchone()[0]
    of_means = store.db.execute("select count(*) from dbstat where name like '%_means%'").fetchone()[0]
    assert pages[-1] - of_means < 1.2 * pages[14]
    assert of_means * size < 3 * 365 * 300
