import numpy as np
import pytest

from iotcad.detect.checks.noise import noise


@pytest.mark.parametrize(
    ("readings", "size"),
    [
        ([0, 1] * 6, 2),
        (range(12), 0),
        ([0, 0, 0, 0, 0, 9, 0, 0, 0, 0, 0, 0], 0),
        ([0, 1, 4, 9, 16, 25, 25, 16, 9, 4, 1, 0], 0),
        ([np.nan] * 11 + [1], 0),
    ],
)
def test_only_a_zigzag_is_noise(readings, size):
    assert noise(np.array(readings, float)) == size
