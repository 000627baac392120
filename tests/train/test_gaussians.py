import numpy as np

from iotcad.train.gaussians import wandering

DAY = 144  # rows


def test_a_daily_cycle_is_not_taken_for_a_level_that_wanders():
    rows = np.arange(12 * DAY)
    cycle, walk = np.sin(2 * np.pi * rows / DAY), rows / DAY + np.random.default_rng(0).normal(0, 0.1, len(rows))
    of_cycle, of_walk = wandering(np.column_stack([cycle, walk]), DAY)
    assert of_cycle < 0 and of_walk > 0.8
