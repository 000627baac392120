"""Calibrates the confidence of an SDA on the verdicts of the real engine, at sites that its classifier has not seen."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import LogisticRegression

from iotcad.detect.classifier.faults import FaultClassifier
from iotcad.detect.playback import Playback
from iotcad.detect.records import Settings
from pretraining.sites import Site
from pretraining.trials import Trial, trials

PLANTED_SEEDS, UNTOUCHED_SEEDS = range(1000, 1001), range(1001, 1003)
ROWS_PER_FAULT = 10_000  # the confidence holds where a sensor fails about once in so many rows
GRACE_ROWS = 16  # after a fault, in which a verdict is still about it


class Outcomes(NamedTuple):
    strengths: list[float]  # of the right verdicts if faults were planted, and else of the wrong ones
    faults: int  # that were planted
    sensor_rows: int  # that were scored


def of_site(path: Path, classifier: Path) -> tuple[list[Outcomes], list[Outcomes]]:
    """The verdicts on planted faults, and those on the untouched recording."""
    site, loaded = Site.load(path), FaultClassifier.load(classifier)
    return (
        [_outcomes(trial, loaded) for trial in trials(site, PLANTED_SEEDS)],
        [_outcomes(trial, loaded) for trial in trials(site, UNTOUCHED_SEEDS, plant=False)],
    )


def calibration(planted: Sequence[Outcomes], untouched: Sequence[Outcomes]) -> tuple[float, float]:
    """The slope and the intercept. The right verdicts are weighted to ROWS_PER_FAULT of the untouched rows."""
    right, wrong = (np.concatenate([found.strengths for found in outcomes]) for outcomes in (planted, untouched))
    weight = sum(found.sensor_rows for found in untouched) / ROWS_PER_FAULT / sum(found.faults for found in planted)
    labels = np.repeat([True, False], [len(right), len(wrong)])
    fitted = LogisticRegression(C=100).fit(np.append(right, wrong)[:, None], labels, np.where(labels, weight, 1))
    return float(fitted.coef_.item()), float(fitted.intercept_.item())


def _outcomes(trial: Trial, classifier: FaultClassifier) -> Outcomes:
    history, first = trial.history, trial.first_test_row
    playback = Playback(history, Settings(trial.model.period), trial.sensors, first, classifier)
    faulty, strengths = np.zeros(history.values.shape, bool), []
    for fault in trial.faults:
        faulty[fault.start : fault.stop + GRACE_ROWS, fault.column] = True
    for incident in playback.serve(trial.model):
        cells = np.searchsorted(history.times, incident.detected_at), np.isin(history.sensors, incident.sensors)
        counts = faulty[cells].any() if trial.faults else not trial.doubtful[cells].any()
        if counts and "strength" in incident.memo:
            strengths.append(incident.memo["strength"])
    faults = {fault.start for fault in trial.faults if len(fault.clear)}
    return Outcomes(strengths, len(faults), history.values[first:].size)
