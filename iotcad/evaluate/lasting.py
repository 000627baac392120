"""Plants modest faults that last for hundreds of rows in a copy of a recording."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from iotcad.detect.models.model import Model
from iotcad.detect.records import Fault, History
from iotcad.evaluate.planting import ATTEMPTS, Planted

BIAS, CREEP, GAIN, SLUGGISH = SHAPES = ("bias", "creep", "gain", "sluggish")
# The `fault` with which a verdict names each shape rightly.
NAMES: dict[str, str] = {BIAS: Fault.OFFSET, CREEP: Fault.DRIFT, GAIN: Fault.INCONSISTENT, SLUGGISH: Fault.INCONSISTENT}
SIZE_SHARE = 0.25  # a lasting fault's size, as a share of a short incident's
ROWS = (600, 1000)  # the shortest and the longest fault
SLOT_ROWS = 1200  # for each fault and the calm after it
ONSET_ROWS = 60  # a fault sets in over this many rows, so that no jump at its start reveals it
PEAK = 0.95  # the quantile of a varying error's magnitude that counts as its size
TOLERANCE = 0.25  # a sensor on which the error would miss its size by more than this share is passed over
TIME_CONSTANTS = np.geomspace(0.25, 512, 45)  # in readings, of a sluggish sensor; each is 19 % above the one before


def plant(
    history: History, first: int, model: Model, size: float, seed: int, turn: int
) -> tuple[History, list[Planted]]:
    """One fault per slot from row `first` on, with an error of about `size` spreads. Each `turn` plants other ones."""
    random, values, planted = np.random.default_rng([seed, turn, SLOT_ROWS]), history.values.copy(), []
    slots = range(first, len(values) - SLOT_ROWS + 1, SLOT_ROWS)
    for number, start in enumerate(slots, turn * len(slots)):
        shape = SHAPES[number % len(SHAPES)]
        for _ in range(ATTEMPTS):
            end, index = start + int(random.integers(*ROWS, endpoint=True)), int(random.integers(len(model.sensors)))
            column = history.sensors.index(model.sensors[index])
            reported = start + np.flatnonzero(np.isfinite(values[start:end, column]))
            if not len(reported) or reported[0] >= start + ONSET_ROWS:
                continue
            amount = size * float(model.scaling.spread[index])
            age = reported - start + 1
            added = error(shape, values[reported, column], age / (end - start), amount * random.choice([-1, 1]))
            if abs(_peak(added) - amount) <= TOLERANCE * amount:
                values[reported, column] += added * np.minimum(age / ONSET_ROWS, 1)
                planted.append(Planted(shape, frozenset([model.sensors[index]]), start, end))
                break
    return replace(history, values=values), planted


def error(shape: str, truth: np.ndarray, progress: np.ndarray, amount: float) -> np.ndarray:
    """What the fault adds to each reading, as near to `amount` in size as the readings allow.

    `truth` and `progress` are (readings,); `progress` rises from 0 to 1 over the fault. A negative `amount` lowers
    the level or the gain. The gain changes around the median, and stays between 0 and 2.
    """
    if shape == BIAS:
        return np.full(len(truth), amount)
    if shape == CREEP:
        return amount * progress
    if shape == GAIN:
        swing = truth - np.median(truth)
        return np.asarray(swing * amount / max(_peak(swing), abs(amount)))
    return min((_lag_error(truth, tau) for tau in TIME_CONSTANTS), key=lambda lag: abs(_peak(lag) - abs(amount)))


def _lag_error(truth: np.ndarray, time_constant: float) -> np.ndarray:
    """A first-order low-pass filter's output less its input."""
    kept, change = np.exp(-1 / time_constant), truth - truth[0]
    return np.asarray(lfilter([1 - kept], [1, -kept], change) - change)


def _peak(errors: np.ndarray) -> float:
    return float(np.quantile(np.abs(errors), PEAK))
