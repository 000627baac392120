"""Fits the classifier of findings to labelled verdicts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iotcad.detect.incidents.finding_filter import Errors, FindingClassifier, attributes
from iotcad.detect.models.forecast import FORECAST_ROWS
from iotcad.detect.models.model import Model
from iotcad.detect.playback import Playback
from iotcad.detect.records import History, Sensor, Settings
from iotcad.train.classifiers import best_threshold, fit_mahalanobis, fit_naive_bayes
from iotcad.train.settings import TrainingSettings

LEAST_LABELS = 5  # of each kind
HEADROOM = 1.25  # times the largest error of a false alarm: the most that may be held back
RIDGE = 0.5  # a handful of false alarms cannot settle a whole covariance matrix
GRACE_ROWS = 15  # after a labelled anomaly, in which a verdict is still about it


class LabelledFinding(NamedTuple):
    errors: Errors
    real: bool


def with_finding_classifier(model: Model, findings: Sequence[LabelledFinding], settings: TrainingSettings) -> Model:
    """The model with the classifier of `model.judge`, or without one if the labels are too few. Its note says which."""
    real = np.array([it.real for it in findings], bool)
    counts = f"{real.sum()} real incidents and {(~real).sum()} false alarms"
    if min(real.sum(), (~real).sum()) < LEAST_LABELS:
        note = f"too few labels for the {settings.judge} filter: it has {counts}, and needs {LEAST_LABELS} of each"
        return replace(model, finding_classifier=None, note=note)
    given = np.array([attributes(it.errors) for it in findings])
    ceiling = HEADROOM * max(it.errors["largest"] for it in findings if not it.real)
    if settings.judge == "naive-bayes":
        fitted = FindingClassifier(fit_naive_bayes(given, real), 0.0, ceiling)
    else:
        gaussian = fit_mahalanobis(given[~real], RIDGE)
        scores = gaussian.score(given)
        for one in np.flatnonzero(~real):  # the next false alarm will not be among those that it was fitted on
            scores[one] = fit_mahalanobis(given[~real & (np.arange(len(real)) != one)], RIDGE).score(given[one])
        fitted = FindingClassifier(gaussian, best_threshold(scores, real, settings.theta), ceiling)
    return replace(model, finding_classifier=fitted, note=f"the {settings.judge} filter learned from {counts}")


def label_findings(
    model: Model, rows: History, anomalous: np.ndarray, sensors: Sequence[Sensor], sensitivity: float
) -> list[LabelledFinding]:
    """The engine's verdicts on a recording, labelled by `anomalous`, which is (rows,). The first rows only warm up."""
    playback = Playback(rows, Settings(model.period, sensitivity), sensors, FORECAST_ROWS)
    found = [incident for incident in playback.serve(model) if "errors" in incident.memo]
    detected = np.searchsorted(rows.times, [incident.detected_at for incident in found]).tolist()
    return [
        LabelledFinding(incident.memo["errors"], bool(anomalous[row - GRACE_ROWS : row + 1].any()))
        for row, incident in zip(detected, found, strict=True)
    ]
