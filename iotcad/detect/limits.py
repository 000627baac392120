"""The limits that turn the checks' sizes into scores."""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.checks import CHECKS, bias


@dataclass(frozen=True)
class Limits:
    """By the name of a check, (3, sensors): the most that has been ordinary downwards, and upwards, and the least
    size that matters, however unusual."""

    by_check: dict[str, np.ndarray]

    def at(self, sensitivity: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The limits downwards and upwards, each (checks, sensors), and the band of the bias test, (sensors,).

        Below a sensitivity of 1, all widen in proportion. Above, the margins shrink, but never below 1.
        """

        def limits(name: str, margin: float) -> np.ndarray:
            ordinary, least = self.by_check[name][:2], self.by_check[name][2]
            return np.asarray(
                np.hypot(ordinary * (margin / sensitivity + max(0, 1 - 1 / sensitivity)), least / sensitivity)
            )

        down, up = np.stack([limits(check.name, check.margin) for check in CHECKS], 1)
        return down, up, limits("bias", bias.MARGIN).max(0)
