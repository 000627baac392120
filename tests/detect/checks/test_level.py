import numpy as np
import pytest

from iotcad.detect.checks.level import level


@pytest.mark.parametrize(
    ("latest_first", "size"), [([3] * 11 + [2], 2), ([-3] * 11 + [-2], -2), ([9] * 11 + [-1], 0), ([9, 0] * 6, 0)]
)
def test_every_one_of_the_latest_residuals_must_be_far(latest_first, size):
    assert level(np.array(latest_first, float)) == size
