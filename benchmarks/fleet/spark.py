"""Each Spark job without Spark on one core, and on a standalone master with one worker and with two, a core each.

The time is the whole command's, from its start to its end. Runs with the same digest gave the same result, to the bit.
The readings are the Berkeley KETI office's (Hong, Gu and Whitehouse): 65 sensors, a row a minute.
"""

import argparse
import hashlib
import json
import os
import sqlite3
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from benchmarks.papers.common import SHARED
from iotcad.detect.models.model import Model
from iotcad.fleet.spark import scores, stream
from iotcad.fleet.spark.site_scorer import SiteScorer
from iotcad.ingest.files.options import Options
from iotcad.store import generations
from tests.fleet.spark.cluster import Cluster
from tests.service.rig import iotcad, query

DAY = 1440  # rows


def stretch(number, rows):
    """Another part of the recording for each site, all moved to its first days."""
    office = pd.read_csv(SHARED / "data" / "sites" / "office.csv.gz", index_col=0)
    start = number * 700 % (len(office) - rows)
    return office[start : start + rows].set_axis(pd.date_range("2024-01-01", periods=rows, freq="min", name="time"))


def checked(done):
    assert done.returncode == 0, done.stderr
    return done.stdout


def learned(state):
    model = generations.load(state, Model.from_files).model
    return [array.tobytes() for array in model.arrays().values()]


def replay(folder, size, cluster):
    """`size` sites of four rooms, each trained on a day and judged on half a day."""
    files, until = [folder / f"site{number}.csv" for number in range(size)], ("--train-until", "2024-01-02")
    for number, file in enumerate(files):
        stretch(number, DAY + DAY // 2).iloc[:, :20].to_csv(file)
    yield
    if cluster:
        done = json.loads(checked(cluster.run("replay", *files, "--out", folder, *until, "--json")))
        note = "tasks " + ", ".join(f"{site['seconds']:.1f}" for site in done.values())
    else:
        note = ""
        for file in files:
            checked(iotcad("replay", file, "--state", file.with_suffix(""), *until))
    yield
    states = [file.with_suffix("") for file in files]
    verdicts = [query(state, "select * from verdicts") for state in states]
    yield [verdicts, *map(learned, states)], f"{sum(map(len, verdicts))} verdicts; {note}"


def train(folder, size, cluster):
    """One site of `size` offices side by side, with a day of history."""
    offices = [stretch(2 * number, DAY).add_prefix(f"{number}.") for number in range(size)]
    pd.concat(offices, axis=1).to_csv(folder / "wide.csv")
    (folder / "config.yaml").write_text("period: 1m")
    checked(iotcad("import", folder / "wide.csv", "--state", folder))
    flags = "--state", folder, "--config", folder / "config.yaml"
    yield
    checked(cluster.run("train", *flags) if cluster else iotcad("retrain", *flags))
    yield
    model = generations.load(folder, Model.from_files).model
    yield learned(folder), f"{len(model.sensors)} sensors, {len(model.weights)} networks"


def score(folder, size, cluster):
    """`size` sites, each with a backlog of a week in one file. The first day is learned from."""
    inbox, sites = folder / "in", [f"site{number}" for number in range(size)]
    for number, site in enumerate(sites):
        (inbox / site).mkdir(parents=True)
        stretch(number, 7 * DAY).to_csv(inbox / site / "week.csv")
    yield
    if cluster:
        checked(cluster.run("stream", inbox, "--out", folder, "--period", "1m", "--learn-for", "1d", "--once"))
    else:
        source = stream.Stream(inbox, 60.0, DAY, Options())
        scores.begin(folder, {})
        scores.write(folder, (stream.take(source, SiteScorer(60.0, DAY), site, ["week.csv"], np.inf) for site in sites))
    yield
    with closing(sqlite3.connect(folder / scores.NAME)) as db:
        windows = db.execute("select * from windows order by 1, 2, 3").fetchall()
    yield windows, f"{len(windows):,} windows, {sum(window[-1] > 1 for window in windows):,} lasting"


JOBS = {"replay": replay, "train": train, "stream": score}


def measure(job, size, workers, cores):
    os.sched_setaffinity(0, cores[: max(workers, 1)])  # the master and the driver share the workers' cores
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = workers and stack.enter_context(closing(Cluster(folder / "cluster", workers, cores)))
        steps = JOBS[job](folder, size, cluster)  # which pauses after setting up, and again after the work
        next(steps)
        began = time.monotonic()
        next(steps)
        seconds, (result, note) = time.monotonic() - began, next(steps)
    digest = hashlib.sha256(repr(result).encode()).hexdigest()[:12]
    print(f"{job} {size}, {workers} workers: {seconds:.1f} s; digest {digest}; {note}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=JOBS)
    parser.add_argument("size", type=int, help="sites; for train, offices in the one site")
    parser.add_argument("--workers", nargs="+", type=int, default=[0, 1, 2], help="0 is without Spark")
    given, allowed = parser.parse_args(), sorted(os.sched_getaffinity(0))
    for count in given.workers:
        measure(given.job, given.size, count, allowed)
