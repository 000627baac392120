"""Plants faults in a recording: of one sensor, of a device, of a shared logger, or of several sensors at one visit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pretraining.scales import Scales
from pretraining.shapes import SHAPES, Victim
from pretraining.sites import log_uniform

ATTEMPTS_PER_SENSOR = 4
MOST_FAULTY = 0.15  # the share of a site's sensors that may be faulty when another fault starts
APART_ROWS = 120  # between two faults of a sensor
DEVICE_SHARE, VISIT_SHARE, SOURCE_SHARE, RECURRING_SHARE = 0.12, 0.04, 0.03, 0.06  # of the faults
DEVICE_SHAPES = ("offset", "offset", "collapse", "dead", "stuck", "noise", "spikes", "glitch", "brief collapse")
VISIT_SHAPES = ("offset", "glitch", "brief collapse")
SOURCE_SHAPES = ("dead", "dead", "dead at times", "stuck")  # of a logger or a supply that several devices share
VISIBLE_ROWS = 16  # for which a wild reading counts as a fault
MEAN_ROWS = 24  # over which a gradual error must have shown


@dataclass(frozen=True)
class Fault:
    shape: str
    column: int
    start: int
    stop: int
    clear: np.ndarray  # the rows on which a good detector would know of it


def plant_faults(
    values: np.ndarray,
    first: int,
    scales: Scales,
    device: np.ndarray,
    eligible: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, list[Fault]]:
    """The (rows, sensors) readings with faults from the row `first` on. Only `eligible` sensors take one."""
    filled = pd.DataFrame(values).ffill().bfill().fillna(0).to_numpy()
    planted, faulty, faults = values.copy(), np.zeros(values.shape, bool), list[Fault]()
    frequencies = np.array([shape.frequency for shape in SHAPES.values()])
    for _ in range(ATTEMPTS_PER_SENSOR * len(device) * eligible.any()):
        columns, name = _victims(device, eligible, random)
        if faults and random.random() < RECURRING_SHARE:
            columns, name = [faults[-1].column], faults[-1].shape
        name = name or random.choice(list(SHAPES), p=frequencies / frequencies.sum())
        rows = int(log_uniform(random, *SHAPES[name].rows))
        if first + rows + 40 >= len(values):
            continue
        start, mixed = int(random.integers(first + 8, len(values) - rows - 30)), random.random() < 0.2
        near = faulty[max(start - APART_ROWS, 0) : start + rows + APART_ROWS, columns]
        if near.any() or faulty[start : start + rows].sum(1).max() > MOST_FAULTY * len(device):
            continue
        if SHAPES[name].abrupt and random.random() < 0.1:  # the device was off while somebody worked on it
            planted[start - int(log_uniform(random, 1, 30)) : start, columns] = np.nan
        for column in columns:
            begin = start + int(random.integers(24)) * (device[column] != device[columns[0]]) * (name in VISIT_SHAPES)
            own = (
                random.choice(DEVICE_SHAPES[:-2])
                if mixed and len(set(device[columns])) == 1 < len(columns) and rows > 30
                else name
            )
            span = slice(begin, begin + rows)
            readings = SHAPES[own].apply(Victim(filled[span, column], filled[:begin], column, scales, random))
            planted[span, column] = np.where(np.isnan(values[span, column]), np.nan, readings)
            faulty[span, column] = True
            clear = _clear(own, planted[span, column], filled[span, column], column, scales)
            faults.append(Fault(own, column, begin, begin + rows, begin + np.flatnonzero(clear)))
    return planted, faults


def _victims(device: np.ndarray, eligible: np.ndarray, random: np.random.Generator) -> tuple[list[int], str | None]:
    """The sensors that fail together, and their shape if they are several."""
    candidates, draw = random.permutation(np.flatnonzero(eligible)), random.random()
    channels = candidates[device[candidates] == device[candidates[0]]]
    if draw < DEVICE_SHARE and 1 < len(channels) <= 0.7 * len(device):
        count = len(channels) if random.random() < 0.6 else random.integers(2, len(channels) + 1)
        return channels[:count].tolist(), random.choice(DEVICE_SHAPES)
    if draw > 1 - VISIT_SHARE and len(candidates) >= 4:
        return candidates[: random.integers(2, min(6, len(candidates) // 2) + 1)].tolist(), random.choice(VISIT_SHAPES)
    if DEVICE_SHARE <= draw < DEVICE_SHARE + SOURCE_SHARE and len(candidates) > 1:
        return candidates[: random.integers(2, min(10, len(candidates)) + 1)].tolist(), random.choice(SOURCE_SHAPES)
    return [int(candidates[0])], None


def _clear(name: str, readings: np.ndarray, truth: np.ndarray, column: int, scales: Scales) -> np.ndarray:
    """Bool, for the fault's rows and VISIBLE_ROWS more: where it has shown by more than the sensor ordinarily errs."""
    error = pd.Series(np.pad(np.abs(readings - truth), (0, VISIBLE_ROWS))).fillna(0)
    age, lasting = np.arange(len(error)), np.arange(len(error)) < len(truth)
    if SHAPES[name].abrupt:
        wild = error.rolling(VISIBLE_ROWS, 1).max().to_numpy() >= 0.9 * scales.jump[column]
        return np.asarray(wild & (lasting | (len(truth) <= VISIBLE_ROWS)))
    mean_error = error.rolling(MEAN_ROWS, 1).sum().to_numpy() / MEAN_ROWS
    if name == "noise":
        return np.asarray(lasting & (age >= 6) & (mean_error > 0.2 * scales.noise[column]))
    if name == "stuck":
        should_move = (
            np.maximum.accumulate(error.to_numpy()) > 3 * scales.quantum[column] + 0.03 * scales.spread[column]
        )
        end = 0.05 * (scales.highest[column] - scales.lowest[column])
        resting = not scales.lowest[column] + end < np.nanmax(readings, initial=-np.inf) < scales.highest[column] - end
        unlike = (age >= scales.flat_rows[column]) & should_move & (not resting)
        return np.asarray(lasting & (unlike | (mean_error > scales.bias[column])))
    if name in ("gain", "slow response"):
        long_error = error.rolling(8 * MEAN_ROWS, 4 * MEAN_ROWS).mean().to_numpy()
        return np.asarray(lasting & ((mean_error > scales.bias[column]) | (long_error > 0.6 * scales.bias[column])))
    return np.asarray(lasting & (mean_error > scales.bias[column]))
