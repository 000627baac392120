"""Trains on the first part of a recording, and tries iotcad and the baselines on the rest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from joblib import Parallel, cpu_count, delayed

from iotcad.detect.models.model import Model
from iotcad.detect.models.windows import DAY
from iotcad.detect.playback import Playback, rows
from iotcad.detect.records import Fault, History, Sensor, Settings
from iotcad.errors import IotcadError
from iotcad.evaluate import lasting, run, scoring
from iotcad.evaluate.baselines import BASELINES
from iotcad.evaluate.planting import SHAPES, SLOT_ROWS, Planted, plant
from iotcad.evaluate.run import Alarm
from iotcad.train.settings import MIN_ROWS, TrainingSettings

IOTCAD = "iotcad"
WANTED = 6 * len(SHAPES)  # incidents: a short recording is gone through several times to plant this many
WANTED_LASTING = 4 * len(lasting.SHAPES)  # fewer, since each takes six times as many rows
MOST_TURNS = 12
MOST_PROCESSES = 8  # each holds a copy of the recording

Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Trial:
    history: History
    first: int  # the first row to score
    sensors: list[Sensor]
    settings: Settings
    training: TrainingSettings

    @property
    def days(self) -> float:
        """Of rows to score that hold any reading."""
        return int(np.isfinite(self.history.values[self.first :]).any(1).sum()) * self.settings.period / DAY

    def train(self, progress: Progress, labels: np.ndarray | None = None) -> Model:
        """Rows that are labelled anomalous are not learned as normal.

        With `model.judge`, a detector learns from `model.labelled_file`, or else from the labels of the training rows.
        """
        from iotcad.service.training.labels import read_labelled
        from iotcad.train.cluster_tests import with_labelled_test
        from iotcad.train.pipeline import train

        if self.first < MIN_ROWS:
            raise IotcadError(f"there are {self.first} rows to train on, and training needs {MIN_ROWS}")
        past = rows(self.history, 0, self.first)
        labelled = None if labels is None else (past, labels[: self.first])
        if self.training.labelled_file:
            labelled = read_labelled(Path(self.training.labelled_file), self.settings.period, self.sensors)
        if labels is not None:
            past = History(past.times, past.sensors, np.where(labels[: self.first, None], np.nan, past.values))
        model = train(past, self.sensors, self.training, progress=progress)
        return with_labelled_test(model, *labelled, self.training) if labelled and self.training.judge else model

    def alarms(self, model: Model, history: History) -> dict[str, list[Alarm]]:
        ours = run.alarms(Playback(history, self.settings, self.sensors, self.first), model)
        return {IOTCAD: ours} | {name: baseline(history, self.first) for name, baseline in BASELINES.items()}


@dataclass(frozen=True)
class Catches:
    by_shape: dict[str, scoring.Catch]
    total: scoring.Catch

    @classmethod
    def of(cls, outcomes: Sequence[scoring.PlantedOutcome], shapes: Sequence[str]) -> Self:
        """Counts the outcomes that have one of these shapes."""
        by_shape = {str(shape): scoring.catch([one for one in outcomes if one.shape == shape]) for shape in shapes}
        return cls(by_shape, scoring.catch([one for one in outcomes if one.shape in shapes]))


@dataclass(frozen=True)
class Planting(Catches):
    """One detector's result on planted incidents. `by_shape` and `total` count the short ones only."""

    false_alarms_per_day: float  # on the untouched recording, whose own real incidents count too, but for dropouts
    lasting: Catches | None = None  # None if the recording is too short for lasting faults


def with_planted(trial: Trial, size: float, seed: int, progress: Progress) -> dict[str, Planting]:
    """Short incidents of `size` spreads, and then lasting faults of a share of that, in runs of their own."""
    history, first = trial.history, trial.first
    short_turns, lasting_turns = _turns(trial, SLOT_ROWS, WANTED), _turns(trial, lasting.SLOT_ROWS, WANTED_LASTING)
    if not short_turns:
        raise IotcadError(f"planting needs {SLOT_ROWS} rows after those that are trained on")
    model = trial.train(lambda share, stage: progress(share / 2, stage))
    plantings = [partial(plant, history, first, model, trial.sensors, size, seed, it) for it in range(short_turns)]
    lasting_size = size * lasting.SIZE_SHARE
    plantings += [partial(lasting.plant, history, first, model, lasting_size, seed, it) for it in range(lasting_turns)]
    in_parallel = Parallel(min(cpu_count(), MOST_PROCESSES), return_as="generator")
    runs = in_parallel(delayed(_run)(trial, model, planting) for planting in [None, *plantings])
    untouched, _ = next(runs)
    outcomes: dict[str, list[scoring.PlantedOutcome]] = {name: [] for name in untouched}
    for done, (by_detector, planted) in enumerate(runs, 1):
        progress(0.5 + 0.5 * done / len(plantings), "scoring")
        for name, alarms in by_detector.items():
            # An alarm that the recording raises anyway has caught nothing.
            anyway = {(alarm.raised, alarm.sensors) for alarm in untouched[name]}
            fresh = [alarm for alarm in alarms if (alarm.raised, alarm.sensors) not in anyway]
            outcomes[name] += [scoring.outcome(one, fresh) for one in planted]
    results = {}
    for name, found in outcomes.items():
        short = Catches.of(found, SHAPES)
        false_alarms = sum(alarm.fault != Fault.DROPOUT for alarm in untouched[name]) / trial.days
        modest = Catches.of(found, lasting.SHAPES) if lasting_turns else None
        results[name] = Planting(short.by_shape, short.total, false_alarms, modest)
    return results


def _run(
    trial: Trial, model: Model, planting: Callable[[], tuple[History, list[Planted]]] | None
) -> tuple[dict[str, list[Alarm]], list[Planted]]:
    history, planted = planting() if planting else (trial.history, [])
    return trial.alarms(model, history), planted


def _turns(trial: Trial, slot_rows: int, wanted: int) -> int:
    """How often to go through the rows to score, to plant `wanted` incidents; 0 if not even one fits."""
    slots = (len(trial.history.times) - trial.first) // slot_rows
    return min(math.ceil(wanted / slots), MOST_TURNS) if slots else 0


def with_labels(trial: Trial, labels: np.ndarray, progress: Progress) -> dict[str, scoring.RowScore]:
    """`labels` is (rows,), bool."""
    model = trial.train(lambda share, stage: progress(0.8 * share, stage), labels)
    progress(0.8, "scoring")
    found = trial.alarms(model, trial.history)
    return {name: scoring.score_rows(labels, alarms, trial.first) for name, alarms in found.items()}
