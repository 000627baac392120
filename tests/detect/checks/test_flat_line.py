import numpy as np

from iotcad.detect.checks.flat_line import missed_change, resting


def test_a_sensor_may_rest_near_either_end_of_its_range():
    assert resting(np.array([0, 4, 6, 50, 96, 100]), 0, 100).tolist() == [True, True, False, False, True, True]


def test_the_missed_change_is_what_the_predictors_predicted_during_the_run():
    predicted = np.array([[7.0] * 3, [6.0] * 3, [4.0] * 3])
    assert missed_change(predicted, np.array([0, 1, 50])).tolist() == [0, 1, 3]
