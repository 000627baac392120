from types import SimpleNamespace

import numpy as np
import pytest

from iotcad.detect.checks.check import DEPTH
from iotcad.detect.checks.new_level import OrdinaryRanges, by_cause, mean_level

NORMAL = np.zeros(1, bool)


@pytest.fixture
def ranges():
    """It has always been between 10 and 20, and lately between 17 and 18."""
    low, high, tiny = np.array([[10.0], [17]]), np.array([[20.0], [18]]), np.full(1, 1e-9)
    return OrdinaryRanges(SimpleNamespace(low=low, high=high, spread=tiny, level_spread=tiny), 600)


def steady(level):
    return np.full((DEPTH, 1), float(level))


def test_a_level_averages_noise_and_ignores_a_spike():
    assert mean_level(np.array([1, 3] * 7 + [-50, 900.0])) == 2


@pytest.mark.parametrize(("level", "new", "swing"), [(15, 0, 0), (28, 2, 10 / 1.2), (6, 1, 11 / 1.2), (21, 0.25, 2.5)])
def test_a_level_is_scored_against_both_ranges(ranges, level, new, swing):
    assert ranges.scores(steady(level))[:, 0] == pytest.approx([new, swing])


def test_a_return_to_last_weeks_level_is_no_swing(ranges):
    assert not ranges.scores(steady(11)).any()


def test_a_high_sensitivity_leaves_a_margin(ranges):
    assert ranges.scores(steady(21), 100)[0, 0] < 1


def test_a_season_stays_within_the_limits(ranges):
    season = np.linspace(18, 40, 4000) + np.sin(np.arange(4000) * 2 * np.pi / 144) / 2
    for row in range(DEPTH, len(season)):
        readings = season[row - DEPTH : row][::-1, None]
        assert ranges.scores(readings).max() < 1
        ranges.follow(readings, NORMAL)


def test_an_abnormal_level_does_not_become_ordinary(ranges):
    for _ in range(2000):
        ranges.follow(steady(28), ~NORMAL)
    assert ranges.scores(steady(28))[0, 0] == pytest.approx(2)


def test_a_level_that_the_predictors_contradict_counts_against_the_sensor():
    scores = np.array([[5.0, 5], [2, 2]])
    assert by_cause(scores, np.array([0, 1.0])).T.tolist() == [[5, 0, 2, 0], [0, 2, 0, 2]]
