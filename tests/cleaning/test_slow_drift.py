"""A drift over months, in a record that is too long for the search to see it whole."""

import numpy as np
import pytest

from iotcad.cleaning.calibrations import Visit
from iotcad.cleaning.slow_drift import slow_drifts
from iotcad.detect.records import History, Sensor
from tests.cleaning import records

ROWS, ONSET, SIZE = 20_000, 10_000, 0.5
SENSORS = [Sensor(name) for name in "abcde"]


def record(onset=ONSET, size=SIZE):
    values = records.truth(ROWS).to_numpy(copy=True)
    values[onset:, 2] += np.linspace(0, size, ROWS - onset)
    return History(600.0 * np.arange(ROWS), tuple("abcde"), values)


def test_a_drift_is_placed_from_its_start_and_its_estimates_are_the_truth():
    (drift,) = slow_drifts(record(), SENSORS, [])
    assert drift.column == 2 and abs(drift.start - ONSET) < 500 and drift.bias == pytest.approx(SIZE, abs=0.02)
    estimates = [estimate.value for estimate in drift.estimates(record())]
    assert estimates == pytest.approx(record(size=0).values[drift.start :, 2], abs=0.02)


@pytest.mark.parametrize(("onset", "size"), [(ONSET, 0), (ROWS - 1000, SIZE)])
def test_a_sound_sensor_and_a_recent_fault_are_no_slow_drift(onset, size):
    assert list(slow_drifts(record(onset, size), SENSORS, [])) == []


def test_a_drift_begins_after_the_last_visit():
    (drift,) = slow_drifts(record(), SENSORS, [Visit(2, 14_000, 14_003, calibrated=False)])
    assert drift.start == 14_003
