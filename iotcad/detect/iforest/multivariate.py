"""iForestFS on several sensors together (Weng and Liu, Algorithm 4): a window is one sample of all their features.

The paper sets no threshold. Here a score of 0 is the median of held-out training windows, and 1 is their maximum.
"""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.iforest.features import features
from iotcad.detect.iforest.forest import REACH, Forest, grow
from iotcad.detect.records import LARGEST_READING
from iotcad.errors import TrainingError

LEAST_WINDOWS = 16  # to grow a forest on
LEAST_RANGE = 0.5  # bits between the scores 0 and 1, for training windows that are all alike


@dataclass(frozen=True)
class MultivariateForest:
    forest: Forest
    medians: np.ndarray  # (features,): they stand in for a sensor with no reading in a window
    anchors: np.ndarray  # (2,): the rarities that score 0 and 1
    as_printed: bool = False

    def score(self, windows: np.ndarray) -> np.ndarray:
        """(windows, rows, sensors) to (windows,), NaN for one with no reading. Each then joins the forest's mass."""
        samples, scores = window_features(windows), np.full(len(windows), np.nan)
        known = np.isfinite(samples).any(1)
        filled = np.where(np.isnan(samples), self.medians, samples)[known]
        scores[known] = self.forest.rarity(filled, learn=True, as_printed=self.as_printed)
        return np.asarray((scores - self.anchors[0]) / (self.anchors[1] - self.anchors[0]))


def fit(windows: np.ndarray, seed: int = 0, as_printed: bool = False) -> MultivariateForest:
    """From (windows, rows, sensors), without labels. `as_printed` leaves out both changes that forest.py names."""
    samples = window_features(windows)
    samples = samples[np.isfinite(samples).any(1)]
    if len(samples) < LEAST_WINDOWS:
        raise TrainingError(f"there are {len(samples)} windows with readings to train on, and it takes {LEAST_WINDOWS}")
    medians = np.ma.median(np.ma.masked_invalid(samples), axis=0).filled(0)
    samples = np.where(np.isnan(samples), medians, samples)
    random, reach = np.random.default_rng(seed), np.inf if as_printed else REACH
    forest, halves = grow(samples, random, reach=reach), np.array_split(samples, 2)
    held_out = [grow(a, random, reach=reach).rarity(b, as_printed=as_printed) for a, b in (halves, halves[::-1])]
    median, largest = np.quantile(np.concatenate(held_out), [0.5, 1])
    return MultivariateForest(forest, medians, np.array([median, max(largest, median + LEAST_RANGE)]), as_printed)


def cut(values: np.ndarray, rows: int) -> np.ndarray:
    """(rows, ...) to whole windows that do not overlap, (windows, rows, ...)."""
    return values[: len(values) // rows * rows].reshape(-1, rows, *values.shape[1:])


def window_features(windows: np.ndarray) -> np.ndarray:
    """(windows, rows, sensors) to (windows, sensors × 10), NaN for a sensor with no reading.

    A gap takes the reading before it, or at the window's start the first one.
    """
    series = np.ascontiguousarray(windows.swapaxes(1, 2))
    known = np.abs(series) < LARGEST_READING
    places = np.maximum.accumulate(np.where(known, np.arange(series.shape[2]), known.argmax(2)[..., None]), axis=2)
    heard = known.any(2, keepdims=True)
    found = np.where(heard, features(np.where(heard, np.take_along_axis(series, places, 2), 0)), np.nan)
    return found.reshape(len(found), found.shape[1] * found.shape[2])
