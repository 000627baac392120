"""A partial retrain against a full one, and what either does to a live node's steps and readings."""

import argparse
import resource
import tempfile
import time
from pathlib import Path

from benchmarks.rig import Figures, await_training, building, scratch_daemon, simulated
from iotcad.service.node import STEPS_TIMED
from iotcad.service.training import on_request
from iotcad.service.training.schedule import HISTORY, PARTIAL_EVERY
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from tests.service.rig import query

SENSORS = 62
PERIOD = 0.02  # seconds, so that the 1,000 steps over which a node takes its percentiles are as short as a training


def cost(figures, rows):
    """Each training has a process of its own, as on a live node, so both pay for loading TensorFlow."""
    history = simulated(rows + PARTIAL_EVERY, SENSORS)
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        state, config = Path(scratch), Path(scratch, "config.yaml")
        config.write_text("period: 60s")
        for kind, part in (("full", slice(rows)), ("partial", slice(rows, None))):
            with Writer(state, role="import") as store:
                store.add_readings(Batch.wide(history.times[part], history.sensors, history.values[part]))
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            training = on_request.train_here(state, config, kind == "full", lambda *_: None)
            assert (training.kind, training.outcome) == (kind, "ok"), training
            while (spent := sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) == 0:
                time.sleep(0.05)  # until the trainer is reaped
            seconds[kind] = spent
    figures.show(f"full training on {rows:,} rows of {SENSORS} sensors, CPU", seconds["full"], "s")
    figures.show(f"partial training after {PARTIAL_EVERY:,} more rows, CPU", seconds["partial"], "s")
    figures.show("partial ÷ full", seconds["partial"] / seconds["full"], "×", most=0.7)


def disturbance(figures):
    with scratch_daemon() as daemon:
        await_training(daemon.start(building(SENSORS, 3600, PERIOD)), 1)
        calm = time.time() + STEPS_TIMED * PERIOD + 1
        usual = daemon.status(lambda it: it.time > calm).gauges
        figures.show("live step, usually: mean", usual["step_seconds"] * 1e3, "ms")
        figures.show("live step, usually: 99th percentile", usual["step_seconds_p99"] * 1e3, "ms")
        for number, kind in ((2, "partial"), (3, "full")):
            began, worst = time.time(), 0.0
            daemon.run("retrain", f"--{kind}", "--no-wait")
            while (status := daemon.status()).generation != number and not status.warnings:
                worst = max(worst, status.gauges["step_seconds_p99"])
                time.sleep(0.5)
            await_training(daemon, number)
            first, last = round(began), round(time.time()) + 1
            daemon.stores_until(last)
            count = "select count(*) n from readings where unix_time > ? and unix_time <= ?"
            lost = round((last - first) / PERIOD) * SENSORS - query(daemon.state, count, first, last)[0]["n"]
            figures.show(f"during a {kind} retrain: worst 99th percentile", worst * 1e3, "ms")
            figures.show(
                f"during a {kind} retrain: that ÷ the usual one", worst / usual["step_seconds_p99"], "×", most=3
            )
            figures.show(f"during a {kind} retrain: readings lost", lost, most=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=HISTORY, help="of history for the full training")
    rows = parser.parse_args().rows
    with Figures() as figures:
        cost(figures, rows)
        disturbance(figures)


if __name__ == "__main__":
    main()
