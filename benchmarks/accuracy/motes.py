"""Real faults: the Intel Berkeley lab's motes as their batteries die: `python -m benchmarks.accuracy.motes`.

A mote is dead from its first reading over 60 °C. That label is model-made, and so is the list of those that creep.
"""

import json
import subprocess
import sys

import pandas as pd

from benchmarks.accuracy import sites
from iotcad.evaluate.baselines import level_limits

FILE = sites.SHARED / "data" / "faults" / "dying_motes.csv.gz"
TRAIN_UNTIL = pd.Timestamp("2004-03-05T00:00Z")
CREEP = {f"mote{number}" for number in (4, 6, 13, 18, 19, 21, 35, 38, 46)}
AILING = {"mote39", "mote43"}  # on their way as the recording ends: neither dead nor healthy
DYING = pd.Timedelta(hours=24)  # before its death, from when an EA that names a mote is held against us


def report(name, verdicts, deaths, days):
    """`verdicts` are (kind, fault, motes, detected, ended). A mote is named by the verdict that is open as it dies."""
    print(name)
    for mote, death in deaths.items():
        own = [one for one in verdicts if mote in one[2] and one[1] != "dropout" and one[4] >= death]
        first = min((detected for kind, _, _, detected, _ in own if kind != "EA"), default=None)
        events = sum(kind == "EA" and mote in motes and ended >= death - DYING for kind, _, motes, _, ended in verdicts)
        lead = "never" if first is None else f"{(death - first) / pd.Timedelta(hours=1):+.1f} h"
        print(f"  {mote:7} {'creeps' if mote in CREEP else 'jumps ':6} named {lead:8} in {events} EA")
    healthy = sum(fault != "dropout" and bool(motes - deaths.keys() - AILING) for _, fault, motes, _, _ in verdicts)
    print(f"  verdicts that name a healthy mote, dropouts apart: {healthy}, or {healthy / days:.2f} a day")


def main():
    data = pd.read_csv(FILE, index_col=0, parse_dates=True)
    hot = data.filter(like="temperature")[TRAIN_UNTIL:] > 60
    deaths = {name.split(".")[0]: hot[name].idxmax() for name in hot if hot[name].any()}
    end = data.index[-1]
    days = (end - TRAIN_UNTIL) / pd.Timedelta(days=1)

    def motes(sensors):
        return {sensor.split(".")[0] for sensor in sensors}

    command = [sys.executable, "-m", "iotcad", "replay", str(FILE), "--train-until", TRAIN_UNTIL.isoformat(), "--json"]
    found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["verdicts"]
    times = [(pd.Timestamp(one["detected_at"]), pd.Timestamp(one["ended_at"] or end)) for one in found]
    ours = [(one["kind"], one["fault"], motes(one["sensors"]), *span) for one, span in zip(found, times, strict=True)]
    report("iotcad", ours, deaths, days)

    grid, simple = data.asfreq("10min"), []
    for sensor in grid:
        for alarm in level_limits(sites.on_grid(grid[[sensor]], "10min"), len(grid[:TRAIN_UNTIL])):
            simple.append((None, None, motes(alarm.sensors), grid.index[alarm.raised], grid.index[alarm.ended - 1]))
    report("level limits on each sensor", simple, deaths, days)


if __name__ == "__main__":
    main()
