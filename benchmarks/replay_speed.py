"""The CPU time that a new user waits for, against another checkout of iotcad, such as release 2."""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.recordings import SHARED
from benchmarks.rig import Figures, simulated
from iotcad.service.training.schedule import LEARN_FOR
from tests.service.rig import COMMAND

HERE = Path(__file__).resolve().parents[1]
SENSORS = 62
MOST = {"training": 0.4, "demo": 0.5, "evaluate": 0.33, "replay": 1.0}  # of the other checkout's time


def cpu_seconds(checkout, *commands):
    """Of the last command, with its other processes. The commands run in turn, in a new folder."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text("period: 60s")
        for arguments in commands:
            before = sum(os.times()[2:4])
            subprocess.run([*COMMAND, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
    return sum(os.times()[2:4]) - before


def jobs(site, folder):
    """The commands of each job."""
    history, recording = simulated(LEARN_FOR, SENSORS), folder / "building.csv"
    times = pd.to_datetime(history.times, unit="s", utc=True)
    pd.DataFrame(history.values, times, history.sensors).to_csv(recording, index_label="time")
    facts = SHARED / "data" / "sites" / f"{site}.json"
    given = facts.with_suffix(".csv.gz"), "--train-until", json.loads(facts.read_text())["train_until"]
    return {
        "training": [("import", recording), ("retrain", "--config", "config.yaml")],
        "demo": [("demo", "--no-serve")],
        "evaluate": [("evaluate", *given)],
        "replay": [("replay", *given)],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--site", default="house", help="in data/sites")
    parser.add_argument("--jobs", nargs="+", choices=MOST, default=list(MOST))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Figures() as figures:
        commands = jobs(options.site, Path(folder))
        for job in options.jobs:
            theirs, ours = (cpu_seconds(checkout, *commands[job]) for checkout in (options.checkout, HERE))
            figures.show(f"{job}: the other checkout", theirs, "s")
            figures.show(f"{job}: this one", ours, "s")
            figures.show(f"{job}: this one ÷ the other", ours / theirs, "×", most=MOST[job])


if __name__ == "__main__":
    main()
