import numpy as np
import pytest

from iotcad.detect.records import Sensor
from iotcad.detect.rules.bounds import Bounds, possible


def test_a_configured_range_replaces_that_of_the_unit():
    bounds = Bounds([Sensor("a", "°C"), Sensor("b", "% RH"), Sensor("c", "%RH", (0, 500)), Sensor("d")])
    assert bounds.update(0, np.array([-300, 140, 140, -300]))[0].tolist() == [True, True, False, False]
    assert not bounds.update(1, np.array([-100, 101, np.nan, 0]))[0].any()


def test_a_rate_is_taken_over_the_time_since_the_last_reading():
    bounds = Bounds([Sensor("a", max_rate=0.1)])
    readings = {0: 20, 10: 20.9, 20: np.nan, 30: 22.5, 40: 24}
    assert [time for time, value in readings.items() if bounds.update(time, np.array([value]))[1]] == [40]


@pytest.mark.parametrize(
    ("sensor", "lowest", "low", "high"),
    [
        (Sensor("a", "%"), 30, 0, 100),
        (Sensor("a", "°C"), 3, -274, np.inf),
        (Sensor("a"), -1, -np.inf, np.inf),
        (Sensor("a", "%", (-20, 150)), 30, -20, 150),
    ],
)
def test_an_estimate_is_held_to_possible_values(sensor, lowest, low, high):
    assert possible(sensor, lowest) == (low, high)
