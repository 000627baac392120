"""Made-up thermometers over weeks, for the tests of health and maintenance."""

import numpy as np

from iotcad.detect.records import History, Sensor
from iotcad.store.timeseries import drift
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from tests.store.samples import DAY, T0

NAMES = ("tank.a", "tank.b", "tank.c", "pipe.d")


def readings(days=60, period=3600.0):
    """They share a daily swing and slower weather, and each has a noise of 0.05."""
    age = period * np.arange(1, round(days * DAY / period) + 1) / DAY
    weather = 20 + 2 * np.sin(2 * np.pi * age) + np.sin(age * 1.3) + np.sin(age * 0.47)
    noise = np.random.default_rng(0).normal(0, 0.05, (len(age), len(NAMES)))
    return History(T0 + (age * DAY).round(), NAMES, (weather[:, None] + np.arange(len(NAMES)) / 4 + noise).round(3))


def creep(history, name, start, rate, repaired=np.inf):
    """Adds a bias that grows by `rate` a day from the day `start`, and is gone from the day `repaired`."""
    age = (history.times - T0) / DAY
    history.values[:, history.sensors.index(name)] += rate * np.maximum(age - start, 0) * (age <= repaired)
    return history


def store(folder, history, **hints):
    """Leaves an assessed log."""
    with Writer(folder, "import") as writer:
        writer.set_sensors([Sensor(name, "°C", location=name.partition(".")[0], **hints) for name in history.sensors])
        writer.add_readings(Batch.wide(history.times, history.sensors, history.values))
        writer.commit()
        writer.stage("health", drift.refresh)
    return folder
