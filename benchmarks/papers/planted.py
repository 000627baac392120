"""The three sites with the scorer's planted incidents, run through the engine in this process."""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks.papers.common import SHARED
from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.model import Model
from iotcad.detect.records import History, Sensor, Settings
from iotcad.train.recipe import Recipe

sys.path.insert(0, str(SHARED / "bench"))
import incidents
import scoring

SITES = ("office", "lab", "house")
plant, Tally = incidents.plant, scoring.Tally


def load(name):
    return incidents.Site.load(SHARED / "data" / "sites" / f"{name}.json")


def history(site, readings):
    grid = readings.asfreq(site.period)
    return History(grid.index.to_numpy("datetime64[s]").astype(float), tuple(grid.columns), grid.to_numpy())


def part(rows, start, stop):
    return History(rows.times[start:stop], rows.sensors, rows.values[start:stop])


def row_after(rows, moment):
    return int(np.searchsorted(rows.times, moment.timestamp(), "right"))


def sensors(rows):
    return [Sensor(name) for name in rows.sensors]


def watch(model, rows, start, stop=None, sensitivity=1.0):
    """The incidents on those rows, and the CPU seconds of one step."""
    engine, found, judged = Engine(Settings(model.period, sensitivity), sensors(rows)), {}, part(rows, start, stop)
    engine.adopt(model, 1, part(rows, start - WARMUP_ROWS, start))
    began = time.process_time()
    for moment, values in zip(judged.times, judged.values, strict=True):
        if np.isfinite(values).any():
            found |= {incident.id: incident for incident in engine.step(moment, values).incidents}
    return list(found.values()), (time.process_time() - began) / len(judged.times)


def verdict(site, incident):
    detected = pd.Timestamp(incident.detected_at, unit="s")
    ended = pd.Timestamp(incident.ended_at, unit="s") if incident.ended_at else site.readings.index[-1]
    return scoring.Verdict(str(incident.kind), incident.sensors, detected, ended)


def score(site, planted, found):
    return scoring.judge(site, planted, [verdict(site, incident) for incident in found])


def trained(site, forecaster, keep=None):
    """The model of the site's training part, with the second witness. The folder `keep` saves training it again."""
    folder = keep and keep / f"{site.name}-{forecaster}"
    if folder and folder.is_dir():
        return Model.from_files({file.name: file.read_bytes() for file in folder.iterdir()})
    from iotcad.train.pipeline import train

    rows = history(site, site.readings[: site.train_until])
    began = time.process_time()
    model = train(rows, sensors(rows), Recipe(site.period.total_seconds(), forecaster, iforest=True))
    model.report["seconds"] = time.process_time() - began
    if folder:
        folder.mkdir(parents=True)
        for name, content in model.to_files().items():
            (folder / name).write_bytes(content)
    return model
