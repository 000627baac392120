import numpy as np
import pytest

from iotcad.detect.records import Ending
from iotcad.errors import IotcadError
from iotcad.store.records import verdicts
from iotcad.store.records.verdicts import Label
from iotcad.store.timeseries import history
from iotcad.store.timeseries.readings import Batch
from tests.store.samples import DAY, T0, incident, ramp


@pytest.mark.parametrize("count", [90, 2000])
@pytest.mark.parametrize("period_ms", [100, 7000, 3_600_000])
def test_a_row_averages_the_period_that_ends_at_it(store, period_ms, count):
    random = np.random.default_rng(period_ms)
    first = int(T0 * 1000) // period_ms - 20  # so that the rows cross midnight
    stamps = np.unique(
        first * period_ms + np.r_[random.integers(0, 60 * period_ms, count), np.arange(0, 60, 7) * period_ms]
    )
    values = random.normal(size=len(stamps))
    store.add_readings(Batch.wide(stamps / 1000, ["a"], values[:, None]))
    store.commit()
    ends = (first + np.arange(5, 51)) * period_ms
    found = history.raw(store.db, ["absent", "a"], ends[0] / 1000, ends[-1] / 1000, period_ms / 1000)
    inside = [values[(stamps > end - period_ms) & (stamps <= end)] for end in ends]
    np.testing.assert_allclose(found.times, ends / 1000, rtol=0, atol=1e-5)
    np.testing.assert_allclose(found.values[:, 1], [part.mean() if len(part) else np.nan for part in inside])
    assert np.isnan(found.values[:, 0]).all()


@pytest.mark.parametrize(
    ("ending", "label", "masked"),
    [
        (Ending.RECOVERED, None, range(10, 21)),
        (Ending.RECOVERED, Label.WRONG_KIND, range(10, 21)),
        (Ending.RECOVERED, Label.FALSE_ALARM, []),
        (Ending.ACCEPTED, None, []),
        (Ending.NEW_NORMAL, None, []),
        (Ending.NEW_NORMAL, Label.CONFIRMED, range(10, 21)),
        (None, None, range(10, 30)),
        (None, Label.FALSE_ALARM, []),
    ],
)
def test_what_is_kept_out_of_training(store, ending, label, masked):
    store.add_readings(ramp(["a", "b"], 30))
    store.add_incidents([incident(sensors=("a", "gone"), ended_at=ending and T0 + 200, ending=ending)])
    store.commit()
    verdicts.set_label(store.db, 1, label, None, T0)
    found = history.for_training(store.db, ["b", "a"], T0, T0 + 290, 10)
    assert np.flatnonzero(np.isnan(found.values[:, 1])).tolist() == list(masked)
    assert not np.isnan(found.values[:, 0]).any()
    assert not np.isnan(history.raw(store.db, ["a"], T0, T0 + 290, 10).values).any()


@pytest.mark.parametrize("count", [1, 9])
def test_a_reading_out_of_range_does_not_spoil_its_row(store, count):
    store.add_readings(Batch.of([(T0 + 1 + n, "a", 20) for n in range(count)] + [(T0 + 10, "a", -9999)]))
    store.commit()
    assert history.for_training(store.db, ["a"], T0 + 10, T0 + 10, 10, {"a": (-50, 50)}).values.tolist() == [[20]]


def test_a_range_too_large_is_refused_before_any_work(store):
    with pytest.raises(IotcadError, match="longer period"):
        history.raw(store.db, ["a"], 0, T0, 1)


def test_covered_rows_leave_out_days_without_readings(store):
    store.add_readings(ramp(["a"], 600, period=1))
    store.add_readings(ramp(["b"], 40, period=30, start=T0 + 5 * DAY))
    store.commit()
    assert history.covered(store.db, ["a", "b"], T0, T0 + 9 * DAY, 10) == 60 + 40


def test_a_value_that_is_logged_on_change_counts_until_the_next_but_not_over_an_outage(store):
    store.add_readings(ramp(["a"], 100, period=600))
    store.commit()
    assert history.covered(store.db, ["a"], T0, T0 + 9 * DAY, 60) == 100  # too few to tell which gaps are ordinary
    store.add_readings(ramp(["a"], 100, period=600, start=T0 + 5 * DAY))
    store.commit()
    assert history.covered(store.db, ["a"], T0, T0 + 9 * DAY, 60) == 2 * 990 + 20 + 1


def test_of_many_sensors_those_with_readings_are_counted(store):
    names = [f"s{number}" for number in range(3 * history.MOST_COUNTED)]
    store.add_readings(ramp([names[1]], 50))
    store.commit()
    assert history.covered(store.db, names, T0, T0 + 1000, 10) == 50
    assert history.covered(store.db, names, T0 + 86400, T0 + 90000, 10) == 0
