"""Bytes written a day, and bytes on disk for each reading, at one reading a second from each sensor.

The store is driven as the daemon drives it, on a clock that does not wait. With --daemon, the real daemon runs instead.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.rig import Figures, await_training, building, bytes_written, scratch_daemon, simulated
from iotcad.service.daemon.live import HEARTBEAT_EVERY
from iotcad.store.records.node import NodeStatus, SourceStatus
from iotcad.store.timeseries import history, readings
from iotcad.store.timeseries.readings import Batch
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing.writer import Writer

DAY = 86400
MIDNIGHT = 1_767_225_600.0
BUILDING_ROWS = 4096  # of the simulated building, which then repeat
VALUES = {
    "the simulated building": lambda values, random: values,
    "single precision": lambda values, random: (values + random.normal(0, 0.01, values.shape)).astype("f4"),
    "double precision": lambda values, random: values + random.normal(0, 0.01, values.shape),
}


def run(store, sensors, seconds, apart, kind):
    """Returns each commit's CPU time. Sensors that report apart have their own moments, with 20 ms of jitter."""
    site, random = simulated(min(seconds, BUILDING_ROWS), sensors, period=1.0), np.random.default_rng(0)
    phases, spent = random.uniform(0, 0.98, sensors) if apart else np.full(sensors, 0.5), []
    for second in range(seconds):
        now, moments = MIDNIGHT + second, phases + apart * random.uniform(0, 0.02, sensors)
        values = VALUES[kind](site.values[second % BUILDING_ROWS], random).astype(float)
        if second % HEARTBEAT_EVERY == 0:
            source = SourceStatus("building", "simulator", "up", "", now, {"readings": second * sensors})
            store.set_status(NodeStatus(now, MIDNIGHT, 1.0, sources=(source,), counters={"stored": store.added}))
        for half in (moments < 0.5, moments >= 0.5):
            began = time.process_time()
            store.add_readings(Batch(site.sensors, np.flatnonzero(half), now + moments[half], values[half]))
            assert store.commit(sync=False)
            spent.append(time.process_time() - began)
    return np.array(spent)


def show_written(figures, written, seconds, most):
    figures.show("  written a day", written[0] / seconds * DAY / 1e9, "GB", most=most)
    figures.show("  the same, in whole blocks of the disk", written[1] / seconds * DAY / 1e9, "GB")


def measure(figures, sensors, seconds, apart, kind):
    print(f"{sensors:,} sensors {'apart' if apart else 'together'}, {kind}, {seconds:,} s", flush=True)
    with tempfile.TemporaryDirectory() as folder, Writer(Path(folder)) as store:
        before = bytes_written(os.getpid())
        spent = run(store, sensors, seconds, apart, kind)
        count, names = store.added, readings.names(store.db)
        size = store.db.execute("select page_count * page_size from pragma_page_count, pragma_page_size").fetchone()[0]
        packed = store.db.execute("select sum(count) from _blocks").fetchone()[0]
        blocks = store.db.execute("select sum(pgsize) from dbstat where name = '_blocks'").fetchone()[0]
        began = time.process_time()
        readings.latest(store.db)
        latest, began = time.process_time() - began, time.process_time()
        history.raw(store.db, names, MIDNIGHT + seconds - 60, MIDNIGHT + seconds, 1.0)
        minute = time.process_time() - began
        store.add_readings(Batch.of([(MIDNIGHT + DAY * (seconds // DAY + 1), names[0], 0)]))
        store.commit()
        while store.tidy(MIDNIGHT + DAY * (seconds // DAY + 2), Retention(DAY)):  # each reading is deleted some day
            pass
        assert readings.names(store.db) == names[:1]
        store.close()
        most = 1 if sensors <= 62 and kind == "the simulated building" else None
        show_written(figures, bytes_written(os.getpid()) - before, seconds, most)
    figures.show("  in blocks, a reading", blocks / packed, "bytes", most=None if kind == "double precision" else 10)
    figures.show("  the whole file, a reading", size / count, "bytes")
    figures.show("  share of one core", 100 * spent.sum() / seconds, "%")
    figures.show("  the longest commit", spent.max(), "s")
    figures.show("  each sensor's last reading", latest, "s")
    figures.show("  each sensor's last minute", minute, "s")


def real_daemon(figures, sensors, seconds):
    print(f"the daemon, {sensors:,} sensors, {seconds:,} s", flush=True)
    with scratch_daemon() as daemon:
        await_training(daemon.start(building(sensors, 3600)), 1)
        before = bytes_written(daemon.process.pid)
        time.sleep(seconds)
        show_written(figures, bytes_written(daemon.process.pid) - before, seconds, 1 if sensors <= 62 else None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=62)
    parser.add_argument("--seconds", type=int, default=3600)
    parser.add_argument("--daemon", action="store_true")
    parser.add_argument("--first", action="store_true", help="only the first case")
    options = parser.parse_args()
    with Figures() as figures:
        if options.daemon:
            real_daemon(figures, options.sensors, options.seconds)
            return
        cases = [(False, "the simulated building"), *((True, kind) for kind in VALUES)]
        for case in cases[:1] if options.first else cases:
            measure(figures, options.sensors, options.seconds, *case)


if __name__ == "__main__":
    main()
