"""The store's speed and size: python -m benchmarks.store_speed [--readings N] [--sensors N]

Times are CPU seconds, so that other work on the machine does not count; the wall clock follows in brackets.
"""

import argparse
import os
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from iotcad.detect.records import Ending, Fault, Incident, Kind
from iotcad.store.timeseries import history
from iotcad.store.timeseries.readings import Batch
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing import requests
from iotcad.store.writing.writer import Writer

START = 1_767_225_600.0  # 2026-01-01
VERDICTS = 10_000


def cpu():
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


@contextmanager
def timed(name, count=None):
    began, wall = cpu(), time.perf_counter()
    yield
    spent = cpu() - began
    rate = f"  {count / spent:12,.0f} a second" if count else ""
    print(f"{name:58}{spent:7.2f} s ({time.perf_counter() - wall:.2f}){rate}", flush=True)


def walk(first, rows, names, decimals):
    values = 21 + np.random.default_rng(first).normal(0, 0.05, (rows, len(names))).cumsum(axis=0)
    return Batch.wide(START + first + np.arange(rows), names, values if decimals is None else values.round(decimals))


def report_size(folder, count):
    print(f"{'  bytes a reading':58}{(folder / 'iotcad.db').stat().st_size / count:7.1f}")


def live(folder, sensors, rows_a_commit, decimals):
    names, commits = [f"s{number}" for number in range(sensors)], 500_000 // (sensors * rows_a_commit)
    batches = [walk(40_000 + commit * rows_a_commit, rows_a_commit, names, decimals) for commit in range(commits)]
    kind = "full floats" if decimals is None else f"{decimals} decimals"
    with (
        Writer(folder) as store,
        timed(f"live, {sensors} sensors, {len(batches[0]):,} a commit, {kind}", sum(map(len, batches))),
    ):
        for batch in batches:
            store.add_readings(batch)
            store.commit()
    report_size(folder, store.added)


def large(folder, count, sensors):
    names, rows, piece = [f"s{number}" for number in range(sensors)], count // sensors, 1_000_000 // sensors
    with timed(f"import of {rows * sensors:,} readings of {sensors} sensors", count), requests.importing(folder) as add:
        added = sum(add(walk(first, min(piece, rows - first), names, 2)) for first in range(0, rows, piece))
    report_size(folder, added)
    with Writer(folder, "import") as store:
        for number, at in enumerate(np.linspace(START, START + rows, VERDICTS).tolist(), 1):
            fault = (number, Kind.SDA, (names[0],), 0, Fault.SPIKE, at, at, 2.0, "It jumped.", 1)
            store.add_incidents([Incident(*fault, at + 1, Ending.RECOVERED)])

    select = "select time, value from readings where sensor = 's1' and "
    for test in ("time between '2026-01-01' and '2026-01-02'", "date = '2026-01-01'"):
        with closing(sqlite3.connect(folder / "iotcad.db")) as db, timed(f"a day by {test}"):
            assert len(db.execute(select + test).fetchall()) == min(rows, 86400)
    for command in ("status", "verdicts"):
        with timed(f"iotcad {command}, as a process, {VERDICTS:,} verdicts"):
            subprocess.run(
                [sys.executable, "-m", "iotcad", command, "--state", folder], check=True, capture_output=True
            )
    with Writer(folder, "import") as store, timed("all of it as training history, 10 s rows", count):
        history.for_training(store.db, names, START, START + rows, 10)


def retention(folder, end):
    with Writer(folder) as store:
        spent, more = [], True
        while more and len(spent) < 300:
            began = time.process_time()
            more = store.tidy(end, Retention(86400))
            spent.append(time.process_time() - began)
    print(
        f"{'a batch of retention, median and longest':58}{np.median(spent) * 1000:7.1f} ms, {max(spent) * 1000:.1f} ms"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=20_000_000)
    parser.add_argument("--sensors", type=int, default=62)
    options = parser.parse_args()
    print(f"SQLite {sqlite3.sqlite_version}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    with tempfile.TemporaryDirectory() as scratch:
        for number, case in enumerate([(62, 160, 2), (62, 160, None), (1000, 1, None)]):
            live(Path(scratch, f"live{number}"), *case)
        large(Path(scratch, "large"), options.readings, options.sensors)
        retention(Path(scratch, "large"), START + options.readings / options.sensors)


if __name__ == "__main__":
    main()
