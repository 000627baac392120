"""What the slow time scale finds and what it costs.

`creep` takes a node with a period of 10 s through a creep of four weeks, on a made-up clock, until it has named the
sensor twice: in `health`, and in a verdict. `cost` runs the real daemon without imported weeks, and with them.
"""

import argparse
import os
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pandas as pd

from benchmarks.rig import Figures, await_training, building, bytes_written, core_share, megabytes, scratch_daemon
from benchmarks.rig import simulated as simulated_building
from iotcad.config import Config
from iotcad.ingest.files import reader
from iotcad.service.replay import Replay
from iotcad.service.slow import assessing, training
from iotcad.store.timeseries import drift
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing import requests
from iotcad.store.writing.writer import Writer
from tests import probes
from tests.store.samples import DAY, T0

PERIOD, HEALTHY_DAYS, CREEP_DAYS, CREEP = 10.0, 28, 28, 3.5  # the creep ends at twice the readings' spread
SENSORS, IMPORTED_HOURS = 62, 90 * 24
NAMED = {
    "`health`": "select sensor from health where advice not in ('fine', 'cannot tell')",
    "a verdict": "select sensor from verdicts join verdict_sensors on verdict = id where kind = 'SDA'",
}


def creep(figures):
    history = probes.readings(HEALTHY_DAYS + CREEP_DAYS, PERIOD)
    probes.creep(history, "tank.c", HEALTHY_DAYS, CREEP / CREEP_DAYS)
    frame = pd.DataFrame(history.values, pd.to_datetime(history.times, unit="s").rename("time"), history.sensors)
    days, first_days, blamed = (history.times - T0 - 1) // DAY - HEALTHY_DAYS + 1, {}, set()
    with tempfile.TemporaryDirectory() as folder, Writer(Path(folder), "replay") as store:
        store.add_readings(Batch.wide(history.times[days < 1], history.sensors, history.values[days < 1]))
        with closing(Replay(store, Config(), PERIOD)) as node:
            for day in range(1, CREEP_DAYS + 1):
                frame[days == day].to_csv(path := Path(folder) / "day.csv")
                with closing(reader.read([path])) as recording:
                    node.play(recording)
                store.stage("health", drift.refresh)
                store.commit()
                for way, select in NAMED.items():
                    named = {name for (name,) in store.db.execute(select)}
                    blamed |= named - {"tank.c"}
                    if "tank.c" in named and first_days.setdefault(way, day) == day:
                        figures.show(f"{way} names the creeping sensor on day", day, most=CREEP_DAYS)
                if len(first_days) == len(NAMED):
                    break
    figures.show("ways that never name it", len(NAMED) - len(first_days), most=0)
    figures.show("healthy sensors named", len(blamed), most=0)


def daily_cost(hours, seconds):
    """The daemon's CPU seconds and written bytes in a day, with its assessments of health, and its memory."""
    with scratch_daemon() as daemon:
        if hours:
            past = simulated_building(hours, SENSORS, 3600.0)
            names = [f"building.{name}" for name in past.sensors]
            with requests.importing(daemon.state) as add:
                add(Batch.wide(past.times - past.times[-1] + time.time() - DAY, names, past.values))
        await_training(daemon.start(building(SENSORS, 900)), 1)
        daemon.stop()
        pid = daemon.start().process.pid
        before = bytes_written(pid)[0]
        daemon.wait_for(lambda: not daemon.children())
        time.sleep(10)  # the start's assessment is stored, and the models are warmed up
        assert any(daemon.state.glob(f"models/*/{training.PREFIX}*")) == bool(hours), daemon.journal
        daemon.rows("select 1 where (select count(bias) > 0 from health) = ?", bool(hours))
        children = sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[13:15]))
        assessments, started = DAY / assessing.EVERY, bytes_written(pid)[0]
        cpu = core_share(pid, seconds) / 100 * DAY + assessments * children / os.sysconf("SC_CLK_TCK")
        written = (bytes_written(pid)[0] - started) / seconds * DAY + assessments * (started - before)
        return {"CPU seconds a day": cpu, "MB written a day": written / 1e6, "MB of memory": megabytes(pid)}


def cost(figures, seconds):
    without, with_slow = daily_cost(0, seconds), daily_cost(IMPORTED_HOURS, seconds)
    for name, plain in without.items():
        figures.show(f"{name} rise from {plain:,.0f} by", 100 * (with_slow[name] / plain - 1), "%", most=10)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["creep", "cost"])
    parser.add_argument("--seconds", type=int, default=120, help="over which each cost is taken")
    options = parser.parse_args()
    with Figures() as figures:
        creep(figures) if options.part == "creep" else cost(figures, options.seconds)


if __name__ == "__main__":
    main()
