import numpy as np
import pytest

from iotcad.store.timeseries import means
from iotcad.store.timeseries.readings import Batch
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing import deleting
from tests.store.samples import DAY, T0, query, ramp

HOUR = 3600.0
RAMP = 2.5 + 4 * np.arange(72)  # the means of a ramp with four rows an hour


def hours(store, name="a"):
    return means.read(store.db, [name], T0 + HOUR, T0 + 3 * DAY).values[:, 0]


def tidy(store, now, kept=None):
    store.commit()
    while store.tidy(now, Retention(kept, HOUR)):
        pass


@pytest.fixture(autouse=True)
def _three_days(store):
    store.add_readings(ramp(["a", "b"], 4 * 72 + 1, period=900))
    store.commit()


def test_the_means_outlast_the_readings(store):
    assert hours(store) == pytest.approx(RAMP)
    store.add_readings(Batch.of([(T0 + 30 * DAY, "a", 0.0)]))
    tidy(store, T0 + 30 * DAY, kept=DAY)
    assert query(store.folder, "select count(*) from readings where date < '2026-01-04'") == [(0,)]
    assert hours(store) == pytest.approx(RAMP)


def test_a_late_reading_joins_the_mean_of_its_hour(store):
    tidy(store, T0 + 5 * DAY)
    store.add_readings(Batch.of([(T0 + 1, "a", 40.0)]))
    store.commit()
    assert hours(store) == pytest.approx([10, *RAMP[1:]])


def test_deleting_a_span_deletes_its_means(store):
    tidy(store, T0 + 5 * DAY)
    deleting.delete_span(store.db, "a", T0 + 23 * HOUR + 1, T0 + 25 * HOUR)
    assert np.flatnonzero(np.isnan(hours(store))).tolist() == [23, 24]
    assert hours(store, "b") == pytest.approx(RAMP)
