"""Teaches a judge from labelled verdicts. NumPy only."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.judges.bayes import NaiveBayes
from iotcad.detect.judges.judge import Errors, Judge, attributes
from iotcad.detect.judges.mahalanobis import Mahalanobis
from iotcad.detect.judges.threshold import best_threshold
from iotcad.detect.model import Model
from iotcad.detect.records import History, Incident, Sensor, Settings
from iotcad.train.recipe import Recipe

LEAST_LABELS = 5  # of each kind
HEADROOM = 1.25  # times the largest error of a false alarm: the most that a judge may hold back
RIDGE = 0.5  # a handful of false alarms cannot settle a whole covariance matrix
GRACE_ROWS = 15  # after a labelled anomaly, in which a verdict is still about it


class Lesson(NamedTuple):
    errors: Errors
    real: bool


def with_judge(model: Model, lessons: Sequence[Lesson], recipe: Recipe) -> Model:
    """The model with the recipe's judge, or without one if the labels are too few. Its note says which."""
    real = np.array([lesson.real for lesson in lessons], bool)
    counts = f"{real.sum()} real incidents and {(~real).sum()} false alarms"
    if min(real.sum(), (~real).sum()) < LEAST_LABELS:
        note = f"too few labels for the {recipe.judge} judge: it has {counts}, and needs {LEAST_LABELS} of each"
        return replace(model, judge=None, note=note)
    given = np.array([attributes(lesson.errors) for lesson in lessons])
    ceiling = HEADROOM * max(lesson.errors["largest"] for lesson in lessons if not lesson.real)
    if recipe.judge == "naive-bayes":
        judge = Judge(NaiveBayes.fit(given, real), 0.0, ceiling)
    else:
        gaussian = Mahalanobis.fit(given[~real], RIDGE)
        scores = gaussian.score(given)
        for one in np.flatnonzero(~real):  # the next false alarm will not be among those that it was fitted on
            scores[one] = Mahalanobis.fit(given[~real & (np.arange(len(real)) != one)], RIDGE).score(given[one])
        judge = Judge(gaussian, best_threshold(scores, real, recipe.theta), ceiling)
    return replace(model, judge=judge, note=f"the {recipe.judge} judge learned from {counts}")


def rehearse(
    model: Model, rows: History, anomalous: np.ndarray, sensors: Sequence[Sensor], sensitivity: float
) -> list[Lesson]:
    """Judge a recording, and label each verdict by `anomalous`, which is (rows,). Its first rows only warm up."""
    engine = Engine(Settings(model.period, sensitivity), sensors)
    engine.adopt(model, 0, History(rows.times[:WARMUP_ROWS], rows.sensors, rows.values[:WARMUP_ROWS]))
    first: dict[int, tuple[int, Incident]] = {}
    for row in range(WARMUP_ROWS, len(rows.times)):
        if np.isfinite(rows.values[row]).any():
            for incident in engine.step(rows.times[row], rows.values[row]).incidents:
                first.setdefault(incident.id, (row, incident))
    return [
        Lesson(incident.memo["errors"], bool(anomalous[row - GRACE_ROWS : row + 1].any()))
        for row, incident in first.values()
        if "errors" in incident.memo
    ]
