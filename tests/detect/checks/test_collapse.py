import numpy as np
import pytest

from iotcad.detect.checks.collapse import collapse


@pytest.mark.parametrize(
    ("oldest_first", "size"),
    [
        ([400, 300, 100, 40], -310),
        ([900, 700, 500, 400], 0),  # back from a peak
        ([50, 45, 42, 40], -10),  # it was low already
    ],
)
def test_only_a_sudden_fall_below_the_usual_level_counts(oldest_first, size):
    assert collapse(np.array(oldest_first[::-1], float), np.array(350.0)) == size
