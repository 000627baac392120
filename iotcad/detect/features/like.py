"""Compares a sensor with its like: the others of its unit or name. What one of them does, another may do.

This needs no learned relation, so it also holds for a model that has seen only a night. Sizes are in the sensors' unit.
"""

import numpy as np

from iotcad.detect.features.context import Context, Features

COMPARED = ("change 1", "change 16", "change 64", "roughness 16")
NO_LIKE = -1.0  # stands for a ratio where no other sensor of the kind is known


def like_sensors(given: Context) -> Features:
    """Whether sensors of its kind move as much now, have done so before, and read as high or as low."""
    statistics, trusted = given.statistics, given.signals.trusted[given.at]
    spread, kind, floor = statistics.spread, statistics.kind, statistics.floor * statistics.spread
    found: Features = {"like": np.minimum(np.bincount(kind)[kind] - 1, 8)}
    for name in COMPARED:
        size = np.abs(given.measures[name]) * spread
        before = np.maximum(given.usual[name].extreme, given.peaks.recent[name]) * spread
        found[f"{name} / like now"] = size / (_highest_of_others(np.where(trusted, size, np.nan), kind) + floor)
        found[f"{name} / like before"] = size / (_highest_of_others(before, kind) + floor)
    values, width = given.signals.rows.values[given.at], statistics.highest - statistics.lowest + spread
    now = np.where(trusted, values, np.nan)
    for when, highs, lows in (("now", now, now), ("before", statistics.highest[None], statistics.lowest[None])):
        beyond = np.maximum(values - _highest_of_others(highs, kind), -_highest_of_others(-lows, kind) - values)
        found[f"beyond like {when}"] = np.maximum(beyond / width, NO_LIKE / 2)
    flat = given.measures["flat 256"]
    found["flat / like now"] = flat / (_highest_of_others(np.where(trusted, flat, np.nan), kind) + 4)
    return {name: np.where(np.isnan(ratio), NO_LIKE, ratio) for name, ratio in found.items()}


def _highest_of_others(values: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """For (rows, sensors): the highest value among the other sensors of each one's kind. NaN where there is none."""
    order, counts = np.argsort(kind, kind="stable"), np.bincount(kind)
    starts, known = counts.cumsum() - counts, np.where(np.isnan(values), -np.inf, values)
    highest = np.maximum.reduceat(known[:, order], starts, axis=1)[:, kind]
    on_top = known == highest
    tied = np.add.reduceat(on_top[:, order], starts, axis=1, dtype=int)[:, kind] > 1
    second = np.maximum.reduceat(np.where(on_top, -np.inf, known)[:, order], starts, axis=1)[:, kind]
    found = np.where(on_top & ~tied, second, highest)
    return np.where(np.isinf(found), np.nan, found)
