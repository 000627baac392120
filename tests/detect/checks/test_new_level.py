from types import SimpleNamespace

import numpy as np
import pytest

from iotcad.detect.checks.new_level import OrdinaryRange


@pytest.fixture
def ordinary():
    return OrdinaryRange(SimpleNamespace(low=np.array([10.0]), high=np.array([20.0]), spread=np.ones(1), burst=[0]))


@pytest.mark.parametrize(("readings", "score"), [([15] * 6, 0), ([30] * 6, 2), ([5] * 6, 1), ([99] * 5 + [15], 0)])
def test_the_limit_lies_half_a_range_beyond_either_end(ordinary, readings, score):
    assert ordinary.score(np.array(readings, float)[:, None]) == score


def test_a_season_stays_within_the_limit(ordinary):
    for level in np.linspace(20, 40, 4000):
        ordinary.follow(np.array([level]))
        assert ordinary.score(np.full((6, 1), level)) < 0.5
