import numpy as np

from iotcad.detect.incidents.normal import rebase
from iotcad.detect.records import History, Incident, Kind


def settled(start, end, **shift):
    return Incident(1, Kind.EA, tuple(shift), None, None, start, start, 1.0, "", None, end, memo={"shift": shift})


def test_earlier_readings_move_to_the_accepted_level():
    history = History(np.arange(6.0), ("a", "b"), np.array([[1, 1, 3, 6, 6, 6], [2] * 6], float).T)
    rebase(history, [settled(2, 3, a=5)])
    np.testing.assert_array_equal(history.values.T, [[6, 6, np.nan, np.nan, 6, 6], [2] * 6])


def test_a_sensor_that_settled_both_ways_keeps_both_levels():
    levels = [1, 1, 6, 6, 1, 1]
    history = History(np.arange(6.0), ("a",), np.array([levels], float).T)
    rebase(history, [settled(2, 3, a=5), settled(4, 5, a=-5)])
    assert history.values.ravel().tolist() == levels
