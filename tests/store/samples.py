"""Small records and helpers that the tests of the store, its commands and the web pages share."""

import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from iotcad.context.layout import Cluster, Layout
from iotcad.detect.records import Fault, Incident, Kind
from iotcad.store import generations
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer

T0 = 1_767_225_600.0  # 2026-01-01T00:00:00Z
DAY = 86400.0


def save_generation(folder, files, info=None):
    return generations.publish(folder, generations.prepare(folder, files, info))


def incident(id=1, **changes):
    plain = Incident(
        id, Kind.SDA, ("a",), 0, Fault.DRIFT, T0 + 100, T0 + 130, 2.5, "a reads 41 but its peers say 24.", 1
    )
    return replace(plain, **changes)


def ramp(sensors, rows, period=10.0, start=T0):
    """Each sensor counts its rows."""
    return Batch.wide(start + period * np.arange(rows), sensors, np.tile(np.arange(rows)[:, None] * 1.0, len(sensors)))


def layout(*groups):
    sensors = tuple(name for group in groups for name in group)
    homes = np.array([number for number, group in enumerate(groups) for _ in group])
    clusters = tuple(Cluster(n, tuple(group), 0.25 if len(group) > 1 else None, 0.9) for n, group in enumerate(groups))
    distances = np.where(homes[:, None] == homes, 0.25, 0.9) * (1 - np.eye(len(sensors)))
    return Layout(sensors, clusters, distances, np.random.default_rng(0).random((len(groups), 96))[homes] < 0.35)


def query(folder, sql, *parameters):
    """As a stranger to the code would."""
    with closing(sqlite3.connect(folder / "iotcad.db")) as db:
        return db.execute(sql, parameters).fetchall()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


@contextmanager
def serving(folder, handlers=None, tick=lambda store: None):
    """A daemon's writer that serves requests on its own thread."""
    stop = threading.Event()

    def loop():
        while not stop.wait(0.01):
            tick(store)
            store.commit()
            store.serve_requests(handlers or {})

    with Writer(folder) as store:
        tick(store)
        store.commit()
        thread = threading.Thread(target=loop)
        thread.start()
        try:
            yield store
        finally:
            stop.set()
            thread.join()
