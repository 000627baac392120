"""Plants changes of the environment, which several sensors see. They are examples of what is not a fault."""

import numpy as np
from scipy.signal import lfilter

from iotcad.train import describe
from pretraining.scales import Scales
from pretraining.sites import log_uniform

ROWS_PER_EVENT = 400
CHANGE_ROWS = 16  # sensors are related if their changes over so many rows are correlated
RELATED = 0.45
JUMPY = 0.6  # of its largest change, that a sensor which switches has made in one row


def plant_events(
    values: np.ndarray,
    first: int,
    scales: Scales,
    device: np.ndarray,
    measured: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The (rows, sensors) readings with events from the row `first` on, and the cells that are in one."""
    values, in_event = values.copy(), np.zeros(values.shape, bool)
    changes = np.nan_to_num(describe.winsorized(describe.change(values[:first], CHANGE_ROWS)))
    liveliness = changes.std(0) + 1e-3 * scales.spread
    correlation = (changes / liveliness).T @ (changes / liveliness) / len(changes)
    jumpy = np.abs(np.nan_to_num(describe.change(values[:first], 1))).max(0) > JUMPY * np.abs(changes).max(0)
    for start in random.integers(first, len(values) - 40, random.poisson((len(values) - first) / ROWS_PER_EVENT)):
        seed, rows = int(random.integers(len(device))), min(int(log_uniform(random, 24, 400)), len(values) - start)
        kind = random.choice(["stronger", "shared", "place", "place", "nearby", "storm", "storm"])
        related = measured & (np.abs(correlation[seed]) > RELATED)
        members = {
            "place": measured & (device == device[seed]) & (random.random(len(device)) < 0.85),
            "nearby": related & (random.random(len(device)) < random.uniform(0.3, 0.8)),
            "storm": measured & (random.random(len(device)) < random.uniform(0.15, 0.7) + 0.3 * related),
        }.get(kind, related)
        if members.sum() < (3 if kind in ("nearby", "storm") else 2):
            continue
        several_devices = len(set(device[members])) > 1
        abrupt = several_devices and kind == "shared" and random.random() < 0.3
        rise = 1.0 if abrupt else log_uniform(random, 3, max(rows / random.choice([3, 12]), 4))
        fall = 1.0 if abrupt and random.random() < 0.5 else rows * random.uniform(0.15, 0.7)
        size = log_uniform(random, 1.2, 60 if kind != "stronger" and random.random() < 0.25 else 9)
        sign, span = random.choice([-1, 1, 1]), slice(start, start + rows)
        for column in np.flatnonzero(members).tolist():
            lag = 0 if abrupt and random.random() < 0.7 else random.integers(min(4, rows // 8) + 1)
            if kind == "storm":  # each sensor responds in its own time
                lag, rise = random.integers(min(12, rows // 6) + 1), log_uniform(random, 4, max(rows / 3, 5))
            switches = jumpy[column] and random.random() < 0.7
            envelope, truth = _envelope(rows, 1.0 if switches else rise, fall, int(lag), random), values[span, column]
            if kind == "stronger":
                moved = (truth - describe.quantiles(truth[:8, None], [0.5])[0]) * size / 2
            elif kind in ("place", "storm"):
                gusts = lfilter([1], [1, -0.9], random.normal(0, random.choice([0, 0.02, 0.08]), rows))
                moved = size * scales.spread[column] * random.uniform(0.3, 1) * random.choice([-1, 1, 1]) * (1 + gusts)
            else:
                likeness = correlation[seed, column]
                gain = np.exp(random.normal() * (0.35 if kind == "nearby" else 0.6 * (1.1 - min(abs(likeness), 1))))
                reach = scales.spread[seed] * liveliness[column] / liveliness[seed]
                moved = np.full(rows, sign * np.sign(likeness) * size * reach * gain)
            if switches and kind != "stronger":  # a lamp or a microphone rises from its rest, and is restless then
                moved = np.abs(moved) * np.exp(random.normal(0, random.choice([0, 0.2, 0.8]), rows))
            moved = moved * envelope
            if scales.positive[column]:  # it falls towards nothing, but only a fault reads exactly 0
                moved = np.where(
                    moved < 0, 0.9 * truth * np.expm1(np.minimum(moved, 0) / (np.abs(truth) + 1e-30)), moved
                )
            values[span, column] = scales.as_read(column, truth, moved)
            in_event[span, column] = True
    return values, in_event


def plant_season(
    values: np.ndarray, first: int, scales: Scales, measured: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Moves related sensors far beyond all that they read before the row `first`, slowly and for good."""
    levels = np.nan_to_num(
        (describe.winsorized(values[:first]) - describe.quantiles(values[:first], [0.5])) / scales.spread
    )
    levels = levels - levels.mean(0)
    seed = random.integers(values.shape[1])
    slopes = levels.T @ levels[:, seed] / (levels[:, seed] @ levels[:, seed] + 1e-9)
    members = measured & (np.abs(slopes) > RELATED)
    if members.sum() < 2 or not measured[seed]:
        return values
    age = np.arange(len(values)) - random.integers(first, (first + len(values)) // 2)
    shift = log_uniform(random, 2, 10) * random.choice([-1, 1]) * np.clip(age / log_uniform(random, 60, 1200), 0, 1)
    values, scatter = values.copy(), log_uniform(random, 0.01, 0.1)
    for column in np.flatnonzero(measured).tolist():
        moved = shift * slopes[column] * scales.spread[column] * random.normal(1, scatter)
        values[:, column] += (moved / scales.quantum[column]).round() * scales.quantum[column]
    return values


def _envelope(rows: int, rise: float, fall: float, lag: int, random: np.random.Generator) -> np.ndarray:
    """From 0 up to 1 and back, in straight lines or as a first-order response."""
    age = np.maximum(np.arange(1, rows + 1) - lag, 0)
    rising = np.minimum(age / rise, 1) if rise <= 1 or random.random() < 0.6 else 1 - np.exp(-1.5 * age / rise)
    return np.asarray(rising * np.minimum(np.arange(rows, 0, -1) / fall, 1) ** random.choice([1, 2]))
