import numpy as np
import pytest

from iotcad.detect.records import Estimate, Step
from iotcad.store.timeseries import series
from iotcad.store.timeseries.readings import Batch
from tests.store.samples import DAY, T0, ramp


def test_a_few_readings_come_as_they_are(store):
    store.add_readings(ramp(["a"], 50))
    store.commit()
    found = series.of(store.db, "a", T0 + 10, T0 + 30, 100)
    assert (found.values.tolist(), found.step) == ([1, 2, 3], 0)


@pytest.mark.parametrize(
    ("days", "budget", "step"), [(2, 10**6, 1800), (20, 10**6, 28800), (20, 1000, DAY), (60, 10**6, DAY)]
)
def test_one_spike_survives_any_reduction(store, monkeypatch, days, budget, step):
    monkeypatch.setattr(series, "BUDGET", budget)
    values = np.full((days * 288, 1), 20.0)
    values[301] = 394
    store.add_readings(Batch.wide(T0 + 300 * np.arange(len(values)), ["a"], values))
    store.commit()
    found = series.of(store.db, "a", T0, T0 + days * DAY, 100)
    assert (found.step, found.high.max(), found.low.min(), np.median(found.values)) == (step, 394, 20, 20)
    assert len(found) <= 100 and not found.sampled


def test_a_series_too_dense_to_read_whole_says_so(store, monkeypatch):
    monkeypatch.setattr(series, "BUDGET", 100)
    store.add_readings(ramp(["a"], 5000, period=0.01))
    store.commit()
    assert series.of(store.db, "a", T0, T0 + 50, 10).sampled


def test_many_estimates_are_spread_over_their_range(store):
    store.add_step(Step([], [Estimate(T0 + row, "a", row, row - 1, row + 1) for row in range(1000)]))
    store.commit()
    found = series.expected(store.db, "a", T0, T0 + 1000, 50)
    assert len(found) == 50 and found.values[0] == 0 and found.values[-1] > 970
