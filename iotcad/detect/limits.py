"""The limits that training has set, which turn the checks' sizes into scores."""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.checks import CHECKS, bias
from iotcad.detect.checks.check import margin_factor


@dataclass(frozen=True)
class Limits:
    """By the name of a check, (3, sensors): the most that has been ordinary downwards, and upwards, and the least
    size that matters, however unusual."""

    by_check: dict[str, np.ndarray]

    def of_checks(self, sensitivity: float) -> np.ndarray:
        """(down and up, checks, sensors)."""
        return np.stack([self._limits(check.name, check.margin, sensitivity) for check in CHECKS], 1)

    def band(self, sensitivity: float) -> np.ndarray:
        """(sensors,): how far from its virtual sensor a healthy sensor may lastingly lie."""
        return np.asarray(self._limits("bias", bias.MARGIN, sensitivity).max(0))

    def _limits(self, name: str, margin: float, sensitivity: float) -> np.ndarray:
        ordinary, least = self.by_check[name][:2], self.by_check[name][2]
        margin = max(margin * margin_factor(sensitivity), min(margin, 1))  # what the history showed stays ordinary
        return np.asarray(np.hypot(ordinary * margin, least / sensitivity))
