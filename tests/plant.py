"""A small made-up site with a model trained on it once, for the tests of detection and training."""

import functools
from dataclasses import replace
from itertools import count

import numpy as np
from scipy.signal import lfilter

from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.records import History, Sensor, Settings
from iotcad.train.settings import TrainingSettings
from tests.once import once

PERIOD, TRAINED, ROWS = 60.0, 2400, 4000
HEAT = [f"heat{n}" for n in range(6)]
DAMP = [f"damp{n}" for n in range(5)]
NAMES = (*HEAT, *DAMP, "loner", "constant")
SENSORS = [Sensor(name) for name in NAMES]


def _weather(random, period):
    """For the last fifth the ripple runs backwards, so that the long tests meet no record that is broken by chance."""
    ripple = lfilter([1], [1, -0.97], random.normal(0, 0.05, ROWS))
    ripple[-ROWS // 5 :] = ripple[-ROWS // 5 - 1 :: -1][: ROWS // 5]
    return np.sin(np.arange(ROWS) * 2 * np.pi / period) + ripple


def readings():
    """Heat is 20 ± 1 and damp 50 ± 4, each with weather of its own."""
    random = np.random.default_rng(1)
    heat, damp = _weather(random, 480), _weather(random, 333)
    columns = [20 + n / 3 + (1 + n / 20) * heat + random.normal(0, 0.02, ROWS) for n in range(len(HEAT))]
    columns += [50 - n + 4 * damp + random.normal(0, 0.08, ROWS) for n in range(len(DAMP))]
    columns += [random.normal(700, 5, ROWS), np.full(ROWS, 5.0)]
    return History(1.7e9 + 40 + PERIOD * np.arange(ROWS), NAMES, np.array(columns).T.round(2))


def part(history, start, stop):
    return History(history.times[max(start, 0) : stop], history.sensors, history.values[max(start, 0) : stop].copy())


@functools.cache
def model():
    from iotcad.train.pipeline import train

    return once("plant", lambda: train(part(readings(), 0, TRAINED), SENSORS, TrainingSettings(PERIOD)))


class Node:
    """An engine on the rows after training. Rows count from there; `node[name]` is a column to tamper with."""

    def __init__(self, hints=None, trained=True, **settings):
        self.history, self.truth = readings(), readings()
        self.sensors = [replace(sensor, **(hints or {}).get(sensor.name, {})) for sensor in SENSORS]
        self.settings = Settings(PERIOD, **settings)
        self.row, self.incidents, self.estimates = TRAINED, {}, {}
        self.model = model() if trained else None
        self.restart()

    def __getitem__(self, name):
        return self.history.values[TRAINED:, NAMES.index(name)]

    def time(self, row):
        return self.history.times[TRAINED + row]

    def row_of(self, time):
        return round((time - self.time(0)) / PERIOD)

    def restart(self):
        self.engine = Engine(self.settings, self.sensors, self.incidents.values(), count(len(self.incidents) + 1))
        self.engine.recall(part(self.history, self.row - WARMUP_ROWS, self.row))
        if self.model:
            self.adopt(self.model)

    def adopt(self, new):
        self.model = new
        self.engine.adopt(new, 1, part(self.history, self.row - WARMUP_ROWS, self.row))

    def run(self, until):
        """Returns every incident so far, as it now stands."""
        rows = part(self.history, self.row, TRAINED + until)
        step = self.engine.run(rows.times, rows.values)
        self.incidents |= {incident.id: incident for incident in step.incidents}
        self.estimates |= {(estimate.sensor, self.row_of(estimate.time)): estimate for estimate in step.estimates}
        self.row = TRAINED + until
        return list(self.incidents.values())

    def event(self, names, start, rows=60, size=5.0):
        """Each sensor rises over 6 rows, a row or two after the one before, and falls again at the end."""
        for number, name in enumerate(names):
            age = np.arange(rows) - number % 3
            scale = 4 if name in DAMP else 1
            self[name][start : start + rows] += size * scale * np.clip(np.minimum(age / 6, (rows - age - 3) / 12), 0, 1)


def gist(incidents):
    return sorted((str(it.kind), it.fault and str(it.fault), *sorted(it.sensors)) for it in incidents)
