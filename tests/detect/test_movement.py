import numpy as np
import pytest

from iotcad.detect.movement import followed, is_ramp

STILL = np.zeros(64)


@pytest.mark.parametrize(("rows", "ramp"), [(1, False), (3, True), (6, True), (30, False)])
def test_a_ramp_is_neither_a_jump_nor_a_creep(rows, ramp):
    assert is_ramp(np.clip((40 - np.arange(64)) / rows, 0, 1), STILL) == ramp


@pytest.mark.parametrize("readings", [STILL, STILL * np.nan])
def test_no_movement_is_no_ramp_and_is_not_followed(readings):
    assert not is_ramp(readings, STILL)
    assert followed(readings, STILL) == 0


@pytest.mark.parametrize(("gain", "share"), [(1, 1), (0.5, 0.75), (0, 0)])
def test_the_share_that_the_predictors_follow(gain, share):
    assert followed(np.arange(64.0), gain * np.arange(64.0) + 7) == pytest.approx(share)
