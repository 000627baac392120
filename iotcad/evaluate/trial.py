"""Trains on the first part of a recording, and tries iotcad and the baselines on the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iotcad.detect.features import DAY
from iotcad.detect.model import Model
from iotcad.detect.records import Fault, History, Sensor, Settings
from iotcad.errors import IotcadError
from iotcad.evaluate import scoring
from iotcad.evaluate.baselines import BASELINES
from iotcad.evaluate.planting import SHAPES, SLOT_ROWS, plant
from iotcad.evaluate.run import Alarm, Run, rows
from iotcad.train.recipe import MIN_ROWS, Recipe

IOTCAD = "iotcad"
WANTED = 6 * len(SHAPES)  # incidents: a short recording is gone through several times to plant this many
MOST_TURNS = 12

Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Trial:
    history: History
    first: int  # the first row to judge
    sensors: list[Sensor]
    settings: Settings
    recipe: Recipe

    @property
    def days(self) -> float:
        """Of rows to judge that hold any reading."""
        return int(np.isfinite(self.history.values[self.first :]).any(1).sum()) * self.settings.period / DAY

    def train(self, progress: Progress, labels: np.ndarray | None = None) -> Model:
        """Rows that are labelled anomalous are not learned."""
        from iotcad.train.pipeline import train

        if self.first < MIN_ROWS:
            raise IotcadError(f"there are {self.first} rows to train on, and training needs {MIN_ROWS}")
        past = rows(self.history, 0, self.first)
        if labels is not None:
            past = History(past.times, past.sensors, np.where(labels[: self.first, None], np.nan, past.values))
        return train(past, self.sensors, self.recipe, progress=progress)

    def alarms(self, model: Model, history: History) -> dict[str, list[Alarm]]:
        ours = Run(history, self.settings, self.sensors, self.first).judge(model)
        return {IOTCAD: ours} | {name: baseline(history, self.first) for name, baseline in BASELINES.items()}


@dataclass(frozen=True)
class Planting:
    """One detector's result on planted incidents."""

    by_shape: dict[str, scoring.Catch]
    total: scoring.Catch
    false_alarms_per_day: float  # on the untouched recording, whose own real incidents count too, but for dropouts


def with_planted(trial: Trial, size: float, seed: int, progress: Progress) -> dict[str, Planting]:
    slots = (len(trial.history.times) - trial.first) // SLOT_ROWS
    if not slots:
        raise IotcadError(f"planting needs {SLOT_ROWS} rows after those that are trained on")
    model = trial.train(lambda share, stage: progress(share / 2, stage))
    untouched, turns = trial.alarms(model, trial.history), min(math.ceil(WANTED / slots), MOST_TURNS)
    outcomes: dict[str, list[scoring.Outcome]] = {name: [] for name in untouched}
    for turn in range(turns):
        progress(0.5 + 0.5 * (turn + 1) / (turns + 1), "judging")
        history, planted = plant(trial.history, trial.first, model, trial.sensors, size, seed, turn)
        for name, alarms in trial.alarms(model, history).items():
            # An alarm that the recording raises anyway has caught nothing.
            anyway = {(alarm.raised, alarm.sensors) for alarm in untouched[name]}
            fresh = [alarm for alarm in alarms if (alarm.raised, alarm.sensors) not in anyway]
            outcomes[name] += [scoring.outcome(one, fresh) for one in planted]
    return {
        name: Planting(
            {str(shape): scoring.catch([one for one in found if one.shape == shape]) for shape in SHAPES},
            scoring.catch(found),
            sum(alarm.fault != Fault.DROPOUT for alarm in untouched[name]) / trial.days,
        )
        for name, found in outcomes.items()
    }


def with_labels(trial: Trial, labels: np.ndarray, progress: Progress) -> dict[str, scoring.RowScore]:
    """`labels` is (rows,), bool."""
    model = trial.train(lambda share, stage: progress(0.8 * share, stage), labels)
    progress(0.8, "judging")
    found = trial.alarms(model, trial.history)
    return {name: scoring.score_rows(labels, alarms, trial.first) for name, alarms in found.items()}
