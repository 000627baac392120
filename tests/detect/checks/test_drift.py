import numpy as np
import pytest

from iotcad.detect.checks.drift import drift


@pytest.mark.parametrize(
    ("now", "before", "size"), [(3, 0, 3), (3, 2, 1), (3, 3, 0), (3, -2, 3), (0, 3, 0), (-3, -1, -2)]
)
def test_only_what_is_new_and_still_there_counts(now, before, size):
    assert drift(np.array([now] * 24 + [before] * 104, float)) == size
