"""iForestFS as a check on each sensor: whether it moves as it did in training. It uses no forecasts or peers.

One forest serves all sensors, each on its own scales. A change counts once it has shown in several windows in a
row; whatever is shorter is left to the forecasts.
"""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.iforest.features import NAMES, features
from iotcad.detect.iforest.forest import Forest

WINDOW, STRIDE = 32, 16  # rows in a window, and from one window to the next
LASTING = 5  # windows in a row; with fewer, the bursts of daily life set limits that little can pass
SPAN = WINDOW + (LASTING - 1) * STRIDE  # rows that they cover
CALM = 3  # ordinary windows in a row end an incident
MASS = 4096.0  # windows; the total is held at this, so that old windows lose weight and the limits stay valid
_SIZES = [NAMES.index(name) for name in ("trend", "seasonality", "mean", "variance")]


@dataclass(frozen=True)
class SensorForest:
    """One forest for all sensors, with each sensor's scales and limit. The field names are the stored format."""

    unit: np.ndarray  # (sensors,): a movement too small to matter
    centre: np.ndarray  # (sensors, features)
    scale: np.ndarray
    usual: np.ndarray  # (sensors,): the rarity that scores 0
    limit: np.ndarray  # and that which scores 1
    feature: np.ndarray  # the forest's arrays
    split: np.ndarray
    reach: np.ndarray
    mass: np.ndarray


def sensor_features(windows: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """(..., sensors, rows), oldest first, to (..., sensors, features); NaN for a window with a gap.

    A window is taken from its first reading, as levels wander with the seasons, and other checks test them.
    """
    whole = np.isfinite(windows).all(-1, keepdims=True)
    found = features(np.clip(np.where(whole, windows - windows[..., :1], 0) / unit[:, None], -1e12, 1e12))
    found[..., _SIZES] = np.arcsinh(found[..., _SIZES])
    return np.where(whole, found, np.nan)


def standardised(found: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Compressed by arcsinh, so that one extreme window does not stretch the ranges that the trees halve."""
    return np.asarray(np.arcsinh((found - centre) / scale))


def learn(forest: Forest, samples: np.ndarray) -> None:
    forest.rarity(samples, learn=True)
    forest.mass[:] *= MASS / forest.mass[0].sum()


class IsolationForestCheck:
    """Both scores are (sensors,), and 1 is the limit."""

    def __init__(self, fitted: SensorForest) -> None:
        self._fitted, sensors = fitted, len(fitted.unit)
        self._forest = Forest(fitted.feature, fitted.split, fitted.reach, fitted.mass.copy())
        self._latest = np.full((LASTING, sensors), np.nan)
        self._clean_rows = np.zeros(sensors)
        self.accepted = np.zeros(sensors, bool)  # whose change has been accepted as normal
        self.lasting = np.zeros(sensors)  # the least of the latest windows
        self.lately = np.full(sensors, np.nan)  # the most of the last few; NaN while all of them have gaps

    def see(self, window: np.ndarray, in_incident: np.ndarray) -> None:
        """Takes the last WINDOW rows, the oldest first. It is called every STRIDE rows."""
        self._clean_rows = (self._clean_rows + STRIDE) * ~in_incident
        known = self._fitted
        samples = standardised(sensor_features(window.T, known.unit), known.centre, known.scale)
        whole, rarity = np.isfinite(samples).all(1), np.full(len(samples), np.nan)
        rarity[whole] = self._forest.rarity(samples[whole])
        scores = np.maximum(rarity - known.usual, 0) / (known.limit - known.usual)
        learn(self._forest, samples[(self._clean_rows >= WINDOW) & (scores < 1)])
        self._latest = np.concatenate([scores[None], self._latest[:-1]])
        self.lasting = np.nan_to_num(self._latest.min(0)) * (self._clean_rows >= SPAN) * ~self.accepted
        self.lately = np.fmax.reduce(self._latest[:CALM])
