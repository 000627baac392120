"""Limits that rise with what each sensor has lately done, as in a constant-false-alarm-rate (CFAR) radar detector.

limit = sqrt(trained limit² + (MARGIN * recent peak)²). So a daily swing that grows with the season is no anomaly, and a
calm sensor is watched more closely. A peak counts only once it has passed, so a growing fault cannot raise its limit.
"""

import numpy as np

from iotcad.detect.checks import CHECKS
from iotcad.detect.checks.check import margin_factor
from iotcad.detect.limits import Limits

MARGIN = 1.8
BLOCK_ROWS, PASSED = 16, 0.6  # a peak has passed when a block of rows has stayed under this share of it
MEMORY_ROWS = 600  # the time constant with which the recent peak falls
FIRST_PEAK, HIGHEST_PEAK = 0.4, 3.0  # the recent peak at the start, and at the most, in trained limits

_ADAPTS = np.array([check.margin > 0 for check in CHECKS])[:, None]


class AdaptiveLimits:
    """Arrays are (checks, sensors), or (down and up, checks, sensors)."""

    def __init__(self, limits: Limits) -> None:
        self._stored, usual = limits, limits.of_checks(1)
        self.peak, self._highest = FIRST_PEAK * usual.min(0), HIGHEST_PEAK * usual.max(0)
        self._block, self._pending = self._unsettled = np.zeros((2, *self.peak.shape))
        self._rows = 0

    def set_sensitivity(self, sensitivity: float) -> None:
        self.trained, self._margin = self._stored.of_checks(sensitivity), _ADAPTS * MARGIN * margin_factor(sensitivity)
        self._limits = np.hypot(self.trained, self._margin * self.peak)

    def scores(self, sizes: np.ndarray, abnormal: np.ndarray) -> np.ndarray:
        """One row's signed sizes over their limits. The sensors that are `abnormal` do not raise their limits."""
        absolute = np.abs(sizes)
        np.maximum(self._block, absolute, out=self._block)
        self._unsettled[..., abnormal] = 0
        self._rows += 1
        if self._rows % BLOCK_ROWS == 0:
            passed = self._block < PASSED * self._pending
            self.peak = np.clip(self._pending * passed, self.peak * np.exp(-BLOCK_ROWS / MEMORY_ROWS), self._highest)
            self._pending[:], self._block[:] = np.maximum(self._pending * ~passed, self._block), 0
            self._limits = np.hypot(self.trained, self._margin * self.peak)
        return np.asarray(absolute / np.where(sizes < 0, *self._limits))
