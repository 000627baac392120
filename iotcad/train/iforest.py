"""Grows the forest of the isolation forest check, and sets its limits on windows that the trees were not grown on."""

import numpy as np

from iotcad.detect.iforest.forest import Forest, grow
from iotcad.detect.iforest.per_sensor import (
    LASTING,
    MASS,
    STRIDE,
    WINDOW,
    SensorForest,
    learn,
    sensor_features,
    standardised,
)
from iotcad.train.describe import quantiles, shared

UNIT = 0.05  # spreads
LEAST_SCALE = 0.1  # of a feature's usual range over all sensors: one that never varied must not magnify any change
MARGIN = 0.5  # bits, over the rarest that a sensor, or one of its kind, has lastingly been
LEAST_RARITY = 2.0  # bits over the sensor's usual
KIND_SHARE = 0.85
MOST_WINDOWS = 200_000  # of all sensors together, the latest; it bounds the time and the memory


def fit_sensor_forest(values: np.ndarray, spread: np.ndarray, alike: np.ndarray, seed: int) -> SensorForest | None:
    """`values` is (rows, sensors). None if there are too few windows without a gap."""
    random, unit = np.random.default_rng(seed), UNIT * spread
    windows = np.lib.stride_tricks.sliding_window_view(values, WINDOW, 0)[::STRIDE][-MOST_WINDOWS // len(unit) :]
    found = sensor_features(windows, unit)
    low, centre, high = quantiles(found.reshape(len(found), -1), [0.02, 0.5, 0.98]).reshape(3, *found.shape[1:])
    scale = high - low + LEAST_SCALE * np.median(high - low, axis=0) + 0.01
    samples = standardised(found, centre, scale)
    whole, earlier = np.isfinite(samples).all(-1), np.arange(len(samples))[:, None] < len(samples) / 2
    if min((whole & earlier).sum(), (whole & ~earlier).sum()) < LASTING:
        return None
    rarity = np.full(whole.shape, np.nan)
    for half in (earlier, ~earlier):
        rarity[whole & half] = _forest(samples[whole & ~half], random).rarity(samples[whole & half])
    lasting = np.lib.stride_tricks.sliding_window_view(rarity, LASTING, 0).min(-1)
    usual, rarest = quantiles(rarity, [0.5])[0], quantiles(lasting, [1.0])[0]
    limit = np.maximum(shared(rarest, alike, KIND_SHARE) + MARGIN, usual + LEAST_RARITY)
    return SensorForest(unit, centre, scale, usual, limit, **vars(_forest(samples[whole], random)))


def _forest(samples: np.ndarray, random: np.random.Generator) -> Forest:
    forest = grow(samples, random)
    learn(forest, random.permutation(samples)[: int(MASS)])
    return forest
