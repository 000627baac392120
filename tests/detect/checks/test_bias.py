import numpy as np

from iotcad.detect.checks.bias import cusum


def test_rows_outside_the_band_count_up_and_rows_inside_count_down_to_zero():
    count, counts = np.array(0.0), []
    for residual in [0.5, 2, -2, 900, np.nan, 0.5, 1, 0, 0]:
        count = cusum(count, np.array(residual), np.array(1.0))
        counts.append(count)
    assert counts == [0, 1, 2, 3, 3, 2, 1, 0, 0]
