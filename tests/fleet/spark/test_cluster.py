"""The three commands on a standalone master with two workers, against one machine."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from iotcad.detect.models.model import Model
from iotcad.fleet.spark import scores, stream
from iotcad.fleet.spark.site_scorer import SiteScorer
from iotcad.ingest.files.options import Options
from iotcad.store import generations
from iotcad.store.times import iso
from tests import plant
from tests.fleet.spark.cluster import PATIENCE, kill
from tests.service.rig import iotcad, query, wait_for, write_recording

FIRST, MINUTE, TRAINED = 28_000_000, 60.0, 320
UNTIL = iso((FIRST + TRAINED - 1) * MINUTE)
WINDOWS = "select * from windows order by site, sensor, ended_at"


def write_plant(path, start, stop):
    """Several clusters, and a sensor that lies after the training."""
    values = plant.readings().values
    values[400:440, 1] += 5
    rows = [",".join([iso((FIRST + row) * MINUTE), *map(str, values[row])]) for row in range(start, stop)]
    path.write_text("\n".join([",".join(["time", *plant.NAMES]), *rows]) + "\n")
    return path


def model_of(state):
    model = generations.load(state, Model.from_files).model
    return model.graph, model.layout.clusters, {name: array.tobytes() for name, array in model.arrays().items()}


def finished(process):
    printed, warned = process.communicate(timeout=PATIENCE)
    return SimpleNamespace(status=process.returncode, printed=printed, warned=warned)


@pytest.fixture(scope="module")
def runs(cluster, tmp_path_factory):
    """All are started together, since much of a job's time is Java's start."""
    folder = tmp_path_factory.mktemp("runs")
    recording = write_plant(folder / "plant.csv", 0, 500)
    (folder / "twin").mkdir()
    write_plant(folder / "twin" / "1.csv", 0, 250)
    write_plant(folder / "twin" / "2.csv", 250, 500)
    (folder / "twin" / "config.yaml").write_text("model: {seed: 1}")
    (folder / "broken.csv").write_text("no readings here")
    (folder / "config.yaml").write_text("period: 1m\nmodel: {pretrained: false}")  # or the workers have no part
    sites = recording, folder / "twin", folder / "broken.csv"
    replay = cluster.start("replay", *sites, "--out", folder / "out", "--train-until", UNTIL, "--json")
    iotcad("import", write_plant(folder / "history.csv", 0, TRAINED), "--state", folder / "big")
    shutil.copytree(folder / "big", folder / "retrained")
    train = cluster.start("train", "--state", folder / "big", "--config", folder / "config.yaml", "--json")
    alone = iotcad("replay", recording, "--state", folder / "alone", "--train-until", UNTIL, "--json")
    iotcad("retrain", "--state", folder / "retrained", "--config", folder / "config.yaml")
    return SimpleNamespace(
        folder=folder, alone=json.loads(alone.stdout), replay=finished(replay), train=finished(train)
    )


def test_replay_by_site_gives_one_machines_verdicts_and_model(runs):
    verdicts = json.loads(runs.replay.printed)["plant"]["verdicts"]
    assert verdicts == runs.alone["verdicts"]
    assert ("SDA", ["heat1"]) in [(it["kind"], it["sensors"]) for it in verdicts]
    states = runs.folder / "out" / "plant", runs.folder / "alone"
    assert model_of(states[0]) == model_of(states[1])
    for view in ("verdicts", "clusters", "readings"):
        assert query(states[0], f"select * from {view}") == query(states[1], f"select * from {view}")


def test_a_folder_is_one_site_with_its_own_config(runs):
    assert json.loads(runs.replay.printed)["twin"]["rows"] == 500
    assert generations.read(runs.folder / "out" / "twin", 1)[1]["lineage"]["settings"]["seed"] == 1


def test_a_site_that_fails_is_named_and_stops_no_other(runs):
    assert (runs.replay.status, "1 of 3 sites failed\n  broken: " in runs.replay.warned) == (1, True)
    assert {path.name for path in (runs.folder / "out").iterdir() if path.is_dir()} == {"plant", "twin"}


def test_training_by_cluster_gives_one_machines_model_and_a_node_serves_it(runs):
    assert (runs.train.status, json.loads(runs.train.printed)["model"]) == (0, 1)
    assert model_of(runs.folder / "big") == model_of(runs.folder / "retrained")
    assert (runs.folder / "big" / "spark.log").exists()
    assert len(generations.load(runs.folder / "big", Model.from_files).model.weights) > 1
    shutil.copytree(runs.folder / "big" / "models", runs.folder / "node" / "models")
    later = write_plant(runs.folder / "later.csv", TRAINED, 500)
    flags = "--state", runs.folder / "node", "--config", runs.folder / "config.yaml", "--json"
    served = json.loads(iotcad("replay", later, *flags).stdout)
    assert served["trainings"] == []
    assert ("SDA", ["heat1"], 1) in [(it["kind"], it["sensors"], it["model"]) for it in served["verdicts"]]


def rows(folder, sql):
    with closing(sqlite3.connect(folder / scores.NAME)) as db:
        return db.execute(sql).fetchall()


def test_the_stream_loses_and_doubles_no_window_when_a_worker_and_then_the_job_are_killed(cluster, tmp_path):
    inbox, out, sites = tmp_path / "in [1]", tmp_path / "out é", ["north", "süd %20", "west", "east"]
    arguments = "stream", inbox, "--out", out, "--period", "1m", "--learn-for", "5h", "--multivariate"
    names = [f"2026-03-01T14:3{part}.csv" for part in range(3)]

    def deliver(part):
        for number, site in enumerate(sites):
            (inbox / site).mkdir(parents=True, exist_ok=True)
            first = FIRST + 5000 * number + 500 * part
            aside = write_recording(tmp_path / "aside", first, 500, lambda _, it: it + part * np.sin(it), MINUTE)
            aside.rename(inbox / site / names[part])

    def taken(files):
        assert job.poll() is None, job.stderr.read()
        return (out / "spark.log").exists() and rows(out, "select count(*) from files")[0][0] >= files

    deliver(0)
    (inbox / "north" / "bad.csv").write_text("no readings here")
    job = cluster.start(*arguments)
    wait_for(lambda: taken(5), "the first batch", PATIENCE)
    stalled = cluster.stall_worker()
    deliver(1)
    saved = out / "checkpoint" / "state" / "0"
    wait_for(lambda: len(list(saved.glob("*/2.delta"))) >= stream.LEAST_PARTITIONS - 1, "most of a batch", PATIENCE)
    cluster.kill_worker(stalled)
    wait_for(lambda: taken(9), "the other worker to finish the batch", PATIENCE)
    logs = "".join(path.read_text() for path in cluster.folder.glob("worker*/*/*/stderr"))
    assert re.search(r"Running task \d+\.1 ", logs), "no task needed a second attempt"
    commits = out / "checkpoint" / "commits"
    kill(job)
    # The worst moment to die is between a batch's rows and its commit. Make sure that this was it.
    last = max(int(path.name) for path in (out / "checkpoint" / "offsets").glob("[0-9]*"))
    for name in (f"{last}", f".{last}.crc"):
        (commits / name).unlink(missing_ok=True)
    deliver(2)
    again = cluster.run(*arguments, "--once")
    assert again.returncode == 0, again.stderr

    alone = stream.Stream(inbox, MINUTE, 300, Options())
    scores.begin(tmp_path, {})
    scores.write(tmp_path, [stream.take(alone, SiteScorer(MINUTE, 300, True), site, names, np.inf) for site in sites])
    assert rows(out, WINDOWS) == rows(tmp_path, WINDOWS)
    assert rows(out, "select count(*), max(score) > 0 from windows") == [(len(sites) * (6 + 1) * 1200 // 16, 1)]
    assert rows(out, "select name, late from files where problem is not null or late") == [("bad.csv", 0)]
