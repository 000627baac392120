"""The public sites and their independent scorers, for use in one process."""

import os
import sys

from benchmarks.recordings import SHARED

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(SHARED / "bench"))
sys.dont_write_bytecode = True

import cleaning  # noqa: E402
import corpus  # noqa: E402
import lasting  # noqa: E402
import pandas as pd  # noqa: E402
import real  # noqa: E402
from incidents import Site, plant  # noqa: E402
from scoring import Tally, Verdict, judge  # noqa: E402

from iotcad.detect.playback import Playback, rows  # noqa: E402
from iotcad.detect.records import History, Sensor, Settings  # noqa: E402
from iotcad.evaluate import run  # noqa: E402
from iotcad.train.settings import TrainingSettings  # noqa: E402

__all__ = ["Tally", "cleaning", "corpus", "judge", "lasting", "plant", "real"]

NAMES = ("cottage", "house", "lab", "office", "towns")
PLANTERS = {"incidents": plant, "lasting": lasting.plant, "quiet": lambda site, seed: (site.readings, [])}
SEEDS = (4, 5)  # no setting was chosen on these


def load(name):
    return Site.load(SHARED / "data" / "sites" / f"{name}.json")


def on_grid(frame, period):
    frame = frame.asfreq(period)
    seconds = (frame.index - pd.Timestamp(0, tz=frame.index.tz)).total_seconds()
    return History(seconds.to_numpy(), tuple(frame.columns), frame.to_numpy(float, copy=True))


def first_row(site):
    return len(site.readings.asfreq(site.period)[: site.train_until])


def fit(history, stop=None, previous=None, partial=False, **keys):
    from iotcad.train.pipeline import train

    settings = TrainingSettings(float(history.times[1] - history.times[0]), **keys)
    return train(rows(history, 0, stop or len(history.times)), [], settings, previous, partial)


def start(history, first, **settings):
    period = float(history.times[1] - history.times[0])
    return Playback(history, Settings(period, **settings), [Sensor(name) for name in history.sensors], first)


def alarms(history, first, model):
    return run.alarms(start(history, first), model)


def score(site, incidents, alarms, history):
    return judge(site, incidents, verdicts(alarms, history))


def verdict(incident):
    times = (pd.Timestamp(it, unit="s") for it in (incident.detected_at, incident.ended_at or 4e9))
    return Verdict(str(incident.kind), incident.sensors, *times, incident.fault and str(incident.fault))


def verdicts(alarms, history):
    def at(row):
        return pd.Timestamp(history.times[min(row, len(history.times) - 1)], unit="s")

    # A baseline knows no kinds: it is taken to mean a fault when it flags one sensor, and an event otherwise.
    kinds = [alarm.kind or ("SDA" if len(alarm.sensors) == 1 else "EA") for alarm in alarms]
    return [
        Verdict(str(kind), tuple(sorted(alarm.sensors)), at(alarm.raised), at(alarm.ended))
        for kind, alarm in zip(kinds, alarms, strict=True)
    ]


def line(name, tally, keys=("precision", "recall", "f1", "diagnosis")):
    figures = tally.figures()
    return f"{name:36}" + "  ".join(f"{key} {figures[key]:.3f}" for key in keys)
