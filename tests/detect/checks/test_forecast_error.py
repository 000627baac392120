import numpy as np
import pytest

from iotcad.detect.checks.forecast_error import split


@pytest.mark.parametrize(
    ("own", "expected", "left"), [(3, 0, 3), (3, 1, 1.5), (3, 2, 0), (-3, -1, -1.5), (3, -5, 3), (0, 9, 0)]
)
def test_a_forecast_error_is_split_into_what_the_peers_share_and_the_rest(own, expected, left):
    assert split(np.array(own), 2.0, np.array(expected), 4.0).tolist() == [(own - left) / 2, left / 8]
