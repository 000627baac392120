import numpy as np
import pytest

from iotcad.detect.adaptive import AdaptiveLimits
from iotcad.detect.checks import CHECKS
from iotcad.detect.checks.check import margin_factor
from iotcad.detect.limits import Limits


def scores(sizes, abnormal=False):
    """The first check's scores for one sensor whose trained limit is 1, after a long calm."""
    limits = AdaptiveLimits(Limits({check.name: np.array([[0], [0], [1.0]]) for check in CHECKS}))
    limits.set_sensitivity(1)
    rows = [np.full((len(CHECKS), 1), size, float) for size in [0] * 3200 + list(sizes)]
    return [limits.scores(row, np.array([abnormal]))[0, 0] for row in rows][3200:]


def test_a_calm_sensor_has_its_trained_limit():
    assert scores([-2]) == pytest.approx([2], rel=0.01)


def test_a_repeat_of_a_peak_that_has_passed_is_ordinary():
    first, *_, second = scores([2] + [0] * 100 + [2.4])
    assert first > 1 > second


def test_a_peak_is_forgotten_in_time():
    assert scores([2] + [0] * 3000 + [2])[-1] > 1.9


def test_a_growing_fault_does_not_raise_its_own_limit():
    assert scores(np.linspace(0, 2, 1000))[-1] > 1.9


def test_an_abnormal_peak_does_not_raise_the_limit():
    assert scores([2] + [0] * 100 + [2], abnormal=True)[-1] > 1.9


def test_a_limit_rises_only_so_far():
    assert scores([1000] + [0] * 100 + [6])[-1] > 1


@pytest.mark.parametrize(("sensitivity", "factor"), [(0.5, 2), (1, 1), (2, 0.8), (100, 0.604)])
def test_sensitivity_scales_the_margins(sensitivity, factor):
    assert margin_factor(sensitivity) == pytest.approx(factor)
