"""Some days in the life of a state folder: `python -m tests.store.power.workload STATE`. It prints what it has done."""

import os
import sys
from pathlib import Path

import numpy as np

from iotcad.store import generations
from iotcad.store.db import opening
from iotcad.store.records.node import NodeStatus
from iotcad.store.timeseries import packing, retention
from iotcad.store.timeseries.readings import Batch
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing.writer import Writer
from tests.store.samples import DAY, T0, incident, save_generation

RELEASE_1 = Path(__file__).parents[2] / "fixtures" / "release1"
SENSORS = [f"live{number}" for number in range(8)]
DAYS, ROWS_A_DAY = 4, 60  # a row stands for a second
HEARTBEAT_EVERY = 5  # rows
KEPT = Retention(2 * DAY, around=600)


def time_of(row):
    return T0 + (2 + row // ROWS_A_DAY) * DAY + row


def values_of(row):
    return np.random.default_rng(row).normal(20, 1, len(SENSORS)).round(row % 20)


def model():
    return generations.read(RELEASE_1, 1)[0]


def say(word, value):
    os.write(1, f"{word} {value}\n".encode())


def a_day(store, rows):
    say("doing", "retention and packing")
    while store.tidy(time_of(rows[0]), KEPT):
        pass
    say("doing", "ingest")
    for row in rows:
        store.add_readings(Batch.wide([time_of(row)], SENSORS, values_of(row)[None]), {"rows": row + 1})
        if row % HEARTBEAT_EVERY == 0:
            store.set_status(NodeStatus(time_of(row), T0, 1.0))
        if row % 17 == 16:
            store.add_incidents([incident(100 + row, sensors=("other",))])
        assert store.commit(sync=False)
        say("rows", row + 1)
        if row % 17 == 16:
            say("alerted", 100 + row)
    say("doing", "swap of models")
    number = save_generation(store.folder, model())
    say("model", number)
    generations.prune(store.folder, keep=1, serving=number)


def main(state):
    opening.WAL_BYTES, packing.COMMITS_KEPT = 100_000, 20  # all is small, so that each thing happens often
    packing.SAMPLES_PER_BATCH, retention.ROWS_PER_BATCH = 1000, 500
    for first_day in range(0, DAYS, 2):
        say("doing", "start or stop" if first_day else "migration or first start")
        with Writer(state) as store:
            for day in (first_day, first_day + 1):
                a_day(store, range(day * ROWS_A_DAY, (day + 1) * ROWS_A_DAY))
            say("doing", "start or stop")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
