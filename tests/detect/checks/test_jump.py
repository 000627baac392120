import numpy as np
import pytest

from iotcad.detect.checks.jump import jump


@pytest.mark.parametrize(
    ("oldest_first", "size"),
    [
        ([1, 1, 6, 6], 5),
        ([6, 6, 1, 1], -5),
        ([1, 1, 6, 1], 5),  # a spike
        ([1, 3, 6, 8], 0),  # a steep rise
        ([1, 2, 7, 8], 3),
        ([np.nan, 1, 6, np.nan], 5),
    ],
)
def test_a_step_counts_less_the_steps_beside_it(oldest_first, size):
    assert jump(np.array(oldest_first[::-1], float)) == size
