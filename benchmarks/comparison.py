"""iotcad beside River's half-space trees and SaQC, on one real recording: time, memory and the scorer's figures.

The other tools are installed by pip into an environment of their own. other_tools.py says how they are set up.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import other_tools
from benchmarks.accuracy.sites import SHARED, Verdict, real
from benchmarks.rig import megabytes
from tests.service.rig import COMMAND, query

REQUIREMENTS = ("river==0.27.0", "saqc==2.9.1")
JOIN_ROWS = 10  # a sensor's flags this close together are one alarm


def environment(folder):
    """Its Python."""
    if not folder.exists():
        venv.create(folder, with_pip=True)
    python = folder / "bin" / "python"
    subprocess.run([sys.executable, "-m", "pip", "--python", python, "install", "--quiet", *REQUIREMENTS], check=True)
    return python


def measured(*command):
    """The CPU seconds of a command and its child processes, and the sum of their peak memories in MB."""
    before, peaks = sum(os.times()[2:4]), {}
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
            for pid in (process.pid, *children):
                peaks[pid] = max(peaks.get(pid, 0), megabytes(pid, "VmHWM"))
            time.sleep(0.2)
    if process.returncode:
        sys.exit(f"{command} exited with {process.returncode}")
    own = peaks.pop(process.pid)
    return sum(os.times()[2:4]) - before, own + max(peaks.values(), default=0)


def logged(state):
    def utc(text):
        return pd.Timestamp(text or "2199-01-01T00:00Z").tz_localize(None)

    return [
        Verdict(it["kind"], tuple(json.loads(it["sensors"])), utc(it["detected_at"]), utc(it["ended_at"]), it["fault"])
        for it in query(state, "select * from verdicts")
    ]


def alarms(flags):
    """(first row, last row, sensor) of each stretch of flags in a table, in the order of time."""
    found = []
    for name in flags:
        rows = np.flatnonzero(flags[name])
        stretches = np.split(rows, np.flatnonzero(np.diff(rows) > JOIN_ROWS) + 1)
        found += [(it[0], it[-1], name) for it in stretches if len(it)]
    return sorted(found)


def as_faults(flags):
    """A flag of SaQC says that a sensor's data is bad."""
    return [
        Verdict("SDA", (name,), flags.index[first], flags.index[last], fault)
        for flag, fault in ((other_tools.ANOMALOUS, None), (other_tools.MISSING, "dropout"))
        for first, last, name in alarms(flags == flag)
        if not fault or last - first >= JOIN_ROWS
    ]


def by_vote(flags):
    """The trees know no kinds: alarms that start together on several sensors are an event, and others faults."""
    found, verdicts = alarms(flags > 0), []
    apart = np.cumsum(np.diff([it[0] for it in found], prepend=0) > JOIN_ROWS)
    for _, together in groupby(zip(apart, found, strict=True), lambda pair: pair[0]):
        firsts, lasts, names = zip(*(alarm for _, alarm in together), strict=True)
        sensors = tuple(dict.fromkeys(names))
        kind = "EA" if len(sensors) > 1 else "SDA"
        verdicts.append(Verdict(kind, sensors, flags.index[firsts[0]], flags.index[max(lasts)]))
    return verdicts


def show(name, folder, verdicts, seconds, memory):
    count = real.judge(folder, verdicts, [])
    found = f"any verdict on {count['found']}/{count['EA'] + count['SDA']} labels"
    print(f"{real.line(name, count)}  {found}  CPU {seconds:.0f} s  memory {memory:,.0f} MB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", nargs="?", default="logan-river", help="a folder of data/real")
    parser.add_argument("--environment", type=Path, help="keep the other tools here, or use those that are there")
    options = parser.parse_args()
    folder = SHARED / "data" / "real" / options.recording
    readings, until = folder / "readings.csv.gz", json.loads((folder / "facts.json").read_text())["train_until"]
    table = pd.read_csv(readings, index_col=0, parse_dates=True)
    with tempfile.TemporaryDirectory() as scratch:
        python = environment(options.environment or Path(scratch, "environment"))
        print(
            f"{options.recording}: {len(table):,} rows of {table.shape[1]} sensors, trained until {until}", flush=True
        )
        state, flagged = Path(scratch, "state"), Path(scratch, "flags.npy")
        cost = measured(*COMMAND, "replay", readings, "--train-until", until, "--state", state)
        show("iotcad", folder, logged(state), *cost)
        for tool, verdicts in (("river", by_vote), ("saqc", as_faults)):
            cost = measured(python, "-P", other_tools.__file__, tool, readings, until, flagged)
            flags = pd.DataFrame(np.load(flagged), table.index, table.columns)[table.index > until]
            show(tool, folder, verdicts(flags.tz_localize(None)), *cost)


if __name__ == "__main__":
    main()
