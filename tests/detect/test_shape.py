import numpy as np
import pytest

from iotcad.detect.incidents.departure import Cause
from iotcad.detect.incidents.shape import cause_of, flat_rows, onset


@pytest.mark.parametrize(
    ("errors", "cause", "brief"),
    [
        ([5, 5, 0, 0, 0, 0, 0, 0], Cause.JUMP, True),
        ([5] * 8, Cause.JUMP, False),
        ([5] * 8 + [0] * 8, Cause.JUMP, False),
        ([2, -3, 1, -2, 3, -1, 2, -2], Cause.NOISE, False),
        (range(1, 11), Cause.LEVEL, False),
        (range(1, 60), Cause.BIAS, False),
    ],
)
def test_a_fault_is_named_by_its_errors(errors, cause, brief):
    assert cause_of(np.array(errors, float), flat=False) == (cause, brief)


def test_the_onset_is_after_the_last_row_near_the_early_level():
    assert onset(np.r_[np.zeros(200), np.full(7, 4.0)]) == 7
    assert onset(np.r_[np.zeros(100), np.arange(1.0, 101)]) == 90
    assert onset(np.r_[np.zeros(50), np.nan, np.nan, 4, 4]) == 2


def test_a_flat_line_counts_the_repeats_of_its_first_value():
    assert [flat_rows(np.array(values)) for values in ([1, 2, 3], [1, 2, 2, 2], [2, 2])] == [0, 2, 1]
