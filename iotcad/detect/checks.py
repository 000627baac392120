"""The questions that every sensor is asked on every row, and the limits that turn the answers into scores."""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.features import HORIZONS

SWING_ROWS = HORIZONS[1:]  # the forecast one row ahead judges the network; JUMP covers that span without it
DRIFT_ROWS, DRIFT_PARTS = 24, 4  # a drift must show in each of these consecutive spans; daily life comes in bursts
MEAN_ROWS = 16  # averaging this many rows shows a shift that is smaller than the noise
NOISE_ROWS = 10  # more than twice as many as one spike disturbs

# The checks, as indices into arrays of (CHECKS, sensors).
JUMP = 0  # a change within one row, with none like it just before or after
NOISE = 1  # most recent rows zigzag
FLAT = 2  # the very same value, again and again
RESTING = 3  # the same, at either end of the sensor's range, where lights and valves do rest
SWING = slice(4, 4 + len(SWING_ROWS))  # the network's forecast missed
ASTRAY = slice(SWING.stop, SWING.stop + len(SWING_ROWS))  # it missed by more than the peers' misses explain
DRIFT = ASTRAY.stop  # moving away from the peers, steadily
LEVEL = DRIFT + 1  # not where the peers put it
MEAN_LEVEL = DRIFT + 2  # the same, on average
FAR = DRIFT + 3  # on average, far from where it has ever been
CHECKS = FAR + 1

# The views, which each have a Gaussian per cluster, as indices into arrays of (VIEWS, sensors).
ERROR_VIEWS = slice(0, len(SWING_ROWS))
CHANGE_VIEWS = slice(ERROR_VIEWS.stop, ERROR_VIEWS.stop + DRIFT_PARTS)
LEVEL_VIEW, MEAN_VIEW = CHANGE_VIEWS.stop, CHANGE_VIEWS.stop + 1
STEP_VIEW = MEAN_VIEW + 1  # one row's change, under the Gaussian of the longer changes: it moves the estimates
VIEWS = STEP_VIEW + 1


@dataclass(frozen=True)
class Measures:
    """The answers on one row."""

    size: np.ndarray  # (CHECKS, sensors), signed, in the sensor's unit (or in readings); 0 where it cannot be told
    room: np.ndarray  # (CHECKS, sensors): how much more than usual is to be expected just now
    slack: np.ndarray  # (CHECKS, sensors), in the sensor's unit: what cannot be known for want of trusted peers


@dataclass(frozen=True)
class Limits:
    """Every array is (CHECKS, sensors)."""

    down: np.ndarray  # the most that has been ordinary, downwards
    up: np.ndarray
    margin: np.ndarray  # how many times that it takes to raise an alarm
    least: np.ndarray  # what is too small to matter, however unusual

    def at(self, sensitivity: float) -> "Limits":
        """Below 1, every limit widens in proportion. Above, the margins shrink, but not into what has been ordinary."""
        least = self.least / sensitivity
        least[[FLAT, RESTING]] = self.least[[FLAT, RESTING]] / min(sensitivity, 1)
        return Limits(self.down, self.up, self.margin / sensitivity + max(0, 1 - 1 / sensitivity), least)

    def scores(self, measures: Measures) -> np.ndarray:
        """(CHECKS, sensors), where 1 is the limit."""
        ordinary = np.where(measures.size > 0, self.up, self.down) * self.margin * measures.room
        return np.asarray(np.abs(measures.size) / np.sqrt(ordinary**2 + self.least**2 + measures.slack**2))

    def band(self, measures: Measures) -> np.ndarray:
        """(below and above, one reading and their mean, sensors): how far from its peers' estimate a sensor may lie."""
        both = slice(LEVEL, MEAN_LEVEL + 1)
        ordinary = np.array([self.down[both], self.up[both]]) * (self.margin[both] * measures.room[both])
        return np.asarray(np.sqrt(ordinary**2 + self.least[both] ** 2 + measures.slack[both] ** 2))
