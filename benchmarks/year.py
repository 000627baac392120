"""A year of the simulated building, with its incidents, through the daemon's own loop on a made-up clock.

Trainings are real, on the default schedule, and the clock stands still for them. They use 60 days of history, so that
the default retention of 90 days applies.
"""

import argparse
import json
import logging
import os
import pty
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from iotcad_drivers.simulator.building import points
from iotcad_drivers.simulator.staging import stage

from benchmarks.rig import Figures, megabytes
from iotcad.config import load
from iotcad.ingest.payloads.values import Record
from iotcad.service.daemon import live
from iotcad.store.writing.writer import Writer
from tests.service.rig import query

START, DAY = 1_767_225_600.0, 86400
COLUMNS = ("day", "memory MB", "open files", "threads", "log MB", "models MB", "readings", "verdicts", "trainings")


class MadeUpTime:
    """Stands in for the daemon's clock and its scheduler."""

    def __init__(self):
        self.now, self.jobs = START, {}

    def read(self):
        return self.now, None

    def run_by(self, name, time):
        self.jobs[name] = min(time, self.jobs.get(name, time))

    def take(self, name):
        return name in self.jobs and self.jobs[name] <= self.now and bool(self.jobs.pop(name))

    def stop(self):
        pass


def live_through(daemon, clock, days, period, sensors):
    """Yields at the end of each day."""
    intake, names = daemon.supervisor._sources["building"].intake, [point.name for point in points(sensors)]
    rows = round(DAY / period)
    for day in range(days):
        # Incidents are staged every few hundred rows, which would leave retention nothing: one day in seven has them.
        for values in stage(rows, sensors, 0, day * rows, 0 if day % 7 == 6 else days * rows).tolist():
            clock.now += period
            with intake.lock:
                intake.put([Record(dict(zip(names, values, strict=True)), clock.now - period / 2)])
            daemon.turn()
            while daemon.retraining.running:
                time.sleep(0.05)
                daemon.turn()
        yield day + 1


def sample(day, state):
    def size(paths):
        return sum(path.stat().st_size for path in paths if path.is_file()) / 1e6

    counts = [query(state, f"select count(*) n from {view}")[0]["n"] for view in ("readings", "verdicts", "trainings")]
    held = [len(list(Path("/proc/self", part).iterdir())) for part in ("fd", "task")]
    return day, megabytes("self"), *held, size(state.glob("iotcad.db*")), size(state.glob("models/*/*")), *counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--period", type=float, default=600.0, help="seconds")
    parser.add_argument("--sensors", type=int, default=22)
    options = parser.parse_args()
    logging.getLogger("iotcad").setLevel(logging.ERROR)
    clock, samples, silent_port = MadeUpTime(), [], os.ttyname(pty.openpty()[1])
    with (
        Figures() as figures,
        tempfile.TemporaryDirectory() as scratch,
        Writer(state := Path(scratch)) as store,
        mock.patch("time.time", lambda: clock.now),
        mock.patch.multiple(live, Clock=lambda: clock, Scheduler=lambda: clock),
        mock.patch("iotcad.service.training.trainer.NICENESS", 0),  # nothing runs meanwhile that it should yield to
    ):
        config = state / "config.yaml"
        sources = {"building": {"driver": "serial", "port": silent_port}}
        config.write_text(json.dumps({"period": options.period, "sources": sources, "training": {"history": "60d"}}))
        daemon = live.Daemon(store, load(config), lambda config: None)
        daemon.start()
        print("".join(f"{name:>12}" for name in COLUMNS))
        for day in live_through(daemon, clock, options.days, options.period, options.sensors):
            if day % 5 == 0:
                samples.append(sample(day, state))
            if day % 30 == 0 or day == options.days:
                print("".join(f"{round(x, 1):>12,}" for x in sample(day, state)), flush=True)
        daemon.stop()
        figures.show(
            "trainings that failed", len(query(state, "select 1 from trainings where outcome != 'ok'")), most=0
        )
        # Retention starts in the first third; medians pass over the moment after a training or before a checkpoint.
        _, middle, last = (np.median(third, axis=0) for third in np.array_split(np.array(samples), 3))
        for place, name in enumerate(COLUMNS[1:6], 1):
            figures.show(f"{name}: last third of the time ÷ middle third", last[place] / middle[place], "×", most=1.25)


if __name__ == "__main__":
    main()
