"""`iotcad clean`: its cost, a baseline, its flags beside SaQC's, and what it changes in labelled real events.

`saqc` and `events` use the weights of the folds; accuracy/held_out.py says where they come from.
"""

import argparse
import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import other_tools
from benchmarks.accuracy.sites import SHARED, cleaning, corpus
from benchmarks.comparison import environment, measured
from benchmarks.rig import simulated
from iotcad.detect.health.estimate import MAD_TO_DEVIATION
from tests.service.rig import COMMAND

REAL, YEAR_ROWS = SHARED / "data" / "real", 365 * 96
WRONG = 0.25  # standard deviations between a wrong reading and the technicians' value
HAMPEL_ROWS, HAMPEL_DEVIATIONS = 25, 3.0


def table(path):
    return pd.read_csv(path, index_col=0, parse_dates=True)


def cleaned(folder, scratch):
    """The exported readings of a real recording, and the cost."""
    command = sys.executable, "-m", "benchmarks.accuracy.held_out", "clean", folder / "readings.csv.gz"
    cost = measured(*command, "-o", scratch / "cleaned.csv")
    return pd.read_csv(scratch / "cleaned.csv", parse_dates=["time"], dtype={"method": str}), cost


def cost(options, scratch):
    """Twenty simulated sensors at 15 minutes."""
    for years in options.years:
        history = simulated(round(years * YEAR_ROWS), 20, 900.0)
        frame = pd.DataFrame(history.values, pd.to_datetime(history.times, unit="s"), history.sensors)
        frame.to_csv(scratch / "readings.csv", index_label="time", float_format="%.5g")
        seconds, memory = measured(*COMMAND, "clean", scratch / "readings.csv", "--state", scratch / str(years))
        print(f"{len(frame):,} rows of {frame.shape[1]} sensors: CPU {seconds:.0f} s, {memory:,.0f} MB", flush=True)


def hampel(options, scratch):
    """The baseline for cleaning.py: a Hampel filter puts the running median in place of each outlier."""

    def count(given, truth, _):
        median = given.rolling(HAMPEL_ROWS, 1, center=True).median()
        deviation = MAD_TO_DEVIATION * (given - median).abs().rolling(HAMPEL_ROWS, 1, center=True).median()
        outlying = ((given - median).abs() > HAMPEL_DEVIATIONS * deviation) & (deviation > 0)
        columns = {"flag": 1 + 3 * outlying, "cleaned": given.mask(outlying, median)}
        exported = pd.DataFrame({name: frame.stack(future_stack=True) for name, frame in columns.items()})
        return cleaning.judge(given, truth, exported.rename_axis(["time", "sensor"]).reset_index())

    counts = (count(*cleaning.planted(manifest, 1)) for manifest in corpus.CORPUS.glob("*.json"))
    print(cleaning.line("corpus", sum(counts, Counter())))
    print(cleaning.line("logan-river", count(*cleaning.corrected(REAL / "logan-river"))))


def saqc(options, scratch):
    """Against the technicians' corrections on the river. SaQC takes its limits from the training part."""
    folder, flagged = REAL / "logan-river", scratch / "flags.npy"
    given, until = table(folder / "readings.csv.gz"), json.loads((folder / "facts.json").read_text())["train_until"]
    truth = table(folder / "corrected.csv.gz").reindex_like(given)
    errors = ((given - truth).abs() / truth.std()).to_numpy()
    groups = {"wrong": errors > WRONG, "struck out": (given.notna() & truth.isna()).to_numpy(), "kept": errors < 1e-4}

    def show(name, marked, seconds, memory):
        shares = "  ".join(f"{group} {marked[cells].mean():.3f}" for group, cells in groups.items())
        print(f"{name:24} flags of {shares}  CPU {seconds:.0f} s  {memory:,.0f} MB", flush=True)

    exported, own_cost = cleaned(folder, scratch)
    flags = exported.pivot(index="time", columns="sensor", values="flag").reindex_like(given).to_numpy()
    show("iotcad, fail", flags == 4, *own_cost)
    show("iotcad, suspect or fail", flags >= 3, *own_cost)
    python = environment(options.environment or scratch / "environment")
    other_cost = measured(python, "-P", other_tools.__file__, "saqc", folder / "readings.csv.gz", until, flagged)
    show("SaQC", np.load(flagged) == other_tools.ANOMALOUS, *other_cost)


def events(options, scratch):
    """The readings in labelled events that were changed, though their sensor has no labelled fault then."""
    for folder in [REAL / name for name in options.recordings] or sorted(REAL.iterdir()):
        exported, labels = cleaned(folder, scratch)[0], pd.read_csv(folder / "labels.csv", parse_dates=["start", "end"])
        within = {kind: np.zeros(len(exported), bool) for kind in ("EA", "SDA")}
        for label in labels[labels["kind"].isin(within)].itertuples():
            named = exported["sensor"].isin(label.sensors.split("|"))
            within[label.kind] |= (named & exported["time"].between(label.start, label.end)).to_numpy()
        real = exported[within["EA"] & ~within["SDA"]]
        changed = real.loc[real["method"].notna(), "sensor"].value_counts()
        print(f"{folder.name:18} {changed.sum()} of {len(real):,} changed {changed.to_dict() or ''}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    measures = {measure.__name__: measure for measure in (cost, hampel, saqc, events)}
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--years", type=float, nargs="+", default=[1, 10], help="for cost")
    parser.add_argument("--environment", type=Path, help="for saqc: keep it here, or use the one that is there")
    parser.add_argument("--recordings", nargs="+", default=[], help="for events: folders of data/real")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measures[options.measure](options, Path(scratch))


if __name__ == "__main__":
    main()
