"""Makes many sites of one recording: other sensors, another stretch, another period, and coarser instruments."""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.records import History, Sensor
from iotcad.train import describe
from pretraining.sites import Site, log_uniform

TEST_ROWS = 2400  # after the training, at the most: a node retrains about this often
LEAST_TEST_ROWS = 1200
TRAINING_ROWS = 500, 8000
MOST_SENSORS = 24
FASTER_SHARE = (
    0.15  # of the variations, that a faster logger records; their models have seen only part of a day or week
)
LONGEST_OUTAGE = 200  # rows; the rest of a longer one is cut out


@dataclass(frozen=True)
class Variation:
    history: History
    period: float
    sensors: list[Sensor]
    first_test_row: int
    doubtful: np.ndarray  # (rows, sensors), bool
    measured: np.ndarray  # (sensors,), bool
    deadband: np.ndarray  # (sensors,): the change from which a sensor reports; 0 if it always does
    heartbeat: np.ndarray  # (sensors,): the rows after which it reports anyway

    def as_reported(self, values: np.ndarray) -> np.ndarray:
        """Takes out of (rows, sensors) the readings that a sensor which reports on change would not send."""
        reported = values.copy()
        for column in np.flatnonzero(self.heartbeat > 1):
            sent, sent_on, deadband, heartbeat = np.inf, 0, self.deadband[column], self.heartbeat[column]
            for row, value in enumerate(values[:, column].tolist()):
                if abs(value - sent) > deadband or (row - sent_on >= heartbeat and not np.isnan(value)):
                    sent, sent_on = value, row
                else:
                    reported[row, column] = np.nan
        return reported


def vary(site: Site, random: np.random.Generator) -> Variation:
    columns, heard = _some_sensors(site, random), np.isfinite(site.history.values).any(1)
    kept = np.convolve(heard, np.ones(LONGEST_OUTAGE))[: len(heard)] > 0
    values, doubtful = site.history.values[kept][:, columns], site.doubtful[kept][:, columns]
    factor = int(random.choice([1, 1, 1, 2, 3, 4]))
    factor = factor if len(values) // factor >= 2 * LEAST_TEST_ROWS else 1
    values, doubtful, period = values[::factor].copy(), doubtful[::factor], site.period * factor
    measured = np.array([site.history.sensors[column] not in site.roles for column in columns])
    if period >= 60 and random.random() < FASTER_SHARE:
        factor = int(log_uniform(random, 2, 13))
        values, doubtful = _faster(values, measured, factor, random), doubtful.repeat(factor, 0)
        period = round(period / factor)

    training = min(int(log_uniform(random, *TRAINING_ROWS) * random.choice([1, 2])), len(values) - LEAST_TEST_ROWS)
    start = int(random.integers(len(values) - LEAST_TEST_ROWS - training + 1))
    rows = slice(start, start + training + TEST_ROWS)
    values, doubtful = values[rows], doubtful[rows]
    times = (site.history.times[0] // period + start + np.arange(len(values))) * period

    spread = describe.deviation(values[:training])
    if random.random() < 0.15:
        for column in np.flatnonzero((random.random(len(columns)) < 0.6) & (spread > 0)):
            step = spread[column] * log_uniform(random, 0.03, 0.5)
            values[:, column] = (values[:, column] / step).round() * step
    on_change = (random.random(len(columns)) < 0.7) * (random.random() < 0.15)
    deadband = spread * random.choice([log_uniform(random, 0.02, 0.3), 1e9], p=[0.7, 0.3])
    heartbeat = np.where(on_change, random.integers(2, 13), 1)
    for _ in range(random.poisson(1.0)):
        first, silent = random.integers(len(values)), random.random(len(columns)) < random.choice([0.15, 1])
        values[first : first + int(log_uniform(random, 3, 200)), silent] = np.nan

    names = tuple(site.history.sensors[column] for column in columns)
    devices_known = random.random() < 0.8
    roles = site.roles if random.random() < 0.4 else {}
    sensors = [Sensor(name, device=None if devices_known else name, role=roles.get(name)) for name in names]
    history = History(times, names, values)
    return Variation(history, period, sensors, training, doubtful, measured, deadband, heartbeat)


def _faster(values: np.ndarray, measured: np.ndarray, factor: int, random: np.random.Generator) -> np.ndarray:
    """So many times the rows. Measurements move in straight lines and scatter, in their own steps; others are held."""
    held, steps = values.repeat(factor, 0), np.nan_to_num(np.diff(values, axis=0, append=np.nan))
    scatter = describe.quantiles(np.abs(describe.change(values, 1)), [0.5])[0] * log_uniform(random, 0.03, 0.6)
    moved = steps.repeat(factor, 0) * (np.arange(len(held)) % factor / factor)[:, None]
    moved += scatter * random.normal(size=held.shape)
    quantum = (
        describe.quantiles(np.where(steps != 0, np.abs(steps), np.nan), [0.01])[0] / random.choice([1, 20]) + 1e-30
    )
    return np.asarray(held + measured * (moved / quantum).round() * quantum)


def _some_sensors(site: Site, random: np.random.Generator) -> np.ndarray:
    """Most often nearly all, but also a few, and now and then a single one."""
    total = len(site.history.sensors)
    count = total if random.random() < 0.55 else int(random.integers(1, total + 1))
    return np.sort(random.permutation(total)[: min(count, MOST_SENSORS)])
