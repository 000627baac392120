"""Fits the papers' tests of each cluster's errors: IoT-CAD's without labels, and two others with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iotcad.detect.features.buffer import RowBuffer
from iotcad.detect.features.extractor import Extractor
from iotcad.detect.findings.relations import device_numbers
from iotcad.detect.models.forecast import Forecaster
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.model import Model
from iotcad.detect.papers import classifiers
from iotcad.detect.papers.cluster_test import MEAN_ROWS, ClusterTest, by_cluster, log_mean, members
from iotcad.detect.papers.errors import scaled_errors
from iotcad.detect.records import History, Sensor
from iotcad.errors import IotcadError
from iotcad.train import calibration
from iotcad.train.classifiers import best_threshold, fit_mahalanobis, fit_naive_bayes
from iotcad.train.describe import quantiles
from iotcad.train.settings import TrainingSettings

NORMAL_SHARE = 0.999  # of normal rows, that pass IoT-CAD's test, and on which a sensor does not vote
LEAST_ROWS = 3 * MEAN_ROWS  # of each class
MOST_NUMBERS = 50_000_000  # of a labelled recording's errors that are held at once; a longer one is thinned
MOST_FORECASTS = 6000  # rows that IoT-CAD's test is fitted on
CHUNK_ROWS = 256  # whose errors are computed at once
RIDGE = 0.1  # neighbouring rows share most of their mean, so there are fewer samples than rows


def with_paper_test(model: Model, history: History) -> Model:
    """IoT-CAD, sections 3.3 and 3.4. A density under α is a Mahalanobis distance over a threshold.

    The paper tunes α on labels. Without them, it is the density that NORMAL_SHARE of the history reaches.
    """
    forecaster = Forecaster(model.graph, model.weights, Groups(model.layout))
    step = 2 ** max(int(np.ceil(np.log2(len(history.times) / MOST_FORECASTS))), 0)  # so that horizons share forecasts
    errors = calibration.errors_of(forecaster, model.scaling, history, np.arange(0, len(history.times), step)).errors
    errors = errors.swapaxes(0, 1) / model.scaling.ahead[1:]
    centre, limit = _centre_and_limit(errors)
    given = by_cluster(errors - centre, members(model.layout))
    gaussians = _stack([fit_mahalanobis(one) for one in np.nan_to_num(given).swapaxes(0, 1)])
    usual, threshold = np.quantile(gaussians.score(given), [0.5, NORMAL_SHARE], axis=0)
    return replace(model, paper_test=ClusterTest(gaussians, centre, limit, usual, np.maximum(threshold, usual + 1)))


def with_labelled_test(model: Model, rows: History, anomalous: np.ndarray, settings: TrainingSettings) -> Model:
    """Naive Bayes, or the Mahalanobis score. `anomalous` is (rows,), bool. IotcadError if a class has too few rows.

    A row is called anomalous if any cluster calls it so, by the threshold that maximises F-θ.
    """
    errors, kept = _mean_errors(model, rows)
    anomalous, slots = anomalous[kept], members(model.layout)
    if min(anomalous.sum(), (~anomalous).sum()) < LEAST_ROWS:
        counts = f"{anomalous.sum()} anomalous and {(~anomalous).sum()} normal rows"
        raise IotcadError(f"the {settings.judge} detector has {counts}, and needs {LEAST_ROWS} of each")
    centre, limit = _centre_and_limit(errors[~anomalous])
    given = by_cluster(errors - centre, slots)
    if settings.judge == "naive-bayes":
        classifier = _stack([fit_naive_bayes(one, anomalous) for one in np.nan_to_num(given).swapaxes(0, 1)])
    else:
        classifier = _stack([fit_mahalanobis(one[~anomalous], RIDGE) for one in np.nan_to_num(given).swapaxes(0, 1)])
    scores, size = classifier.score(given), np.sqrt((slots >= 0).sum(1))  # a larger cluster's scores vary more
    usual = np.median(scores[~anomalous], axis=0)
    margin = max(best_threshold(((scores - usual) / size).max(1), anomalous, settings.theta), 1e-3)
    return replace(model, labelled_test=ClusterTest(classifier, centre, limit, usual, usual + margin * size))


def _mean_errors(model: Model, rows: History) -> tuple[np.ndarray, np.ndarray]:
    """The (rows, errors, sensors) that the detector would be given, and the indices of those rows."""
    extractor, buffer = (
        Extractor(model, device_numbers(model.sensors, ())),
        RowBuffer(model, [*map(Sensor, rows.sensors)]),
    )
    recent = np.full((len(model.scaling.ahead), len(model.sensors), MEAN_ROWS), np.nan)
    every, found = len(rows.times) * recent[..., 0].size // MOST_NUMBERS + 1, {}
    for start in range(0, len(rows.times), CHUNK_ROWS):
        part = rows.values[start : start + CHUNK_ROWS]
        first = round(rows.times[0] / model.period) + start
        buffer.extend(first, part)
        for row, errors in enumerate(scaled_errors(extractor, buffer.rows, first, first + len(part) - 1, ()), start):
            recent[..., row % MEAN_ROWS] = errors
            if row % every == 0 and np.isfinite(errors[-2]).any():
                found[row] = log_mean(recent)
    return np.array(list(found.values())), np.array(list(found), int)


def _centre_and_limit(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (rows, errors, sensors) of normal rows."""
    flat = errors.reshape(len(errors), -1)
    centre = np.nan_to_num(quantiles(flat, [0.5])[0])
    limit = np.fmax(quantiles(np.abs(flat - centre), [NORMAL_SHARE])[0], 0.1)
    return centre.reshape(errors.shape[1:]), limit.reshape(errors.shape[1:])


def _stack(each: Sequence[classifiers.Classifier]) -> classifiers.Classifier:
    return classifiers.from_arrays(**{name: np.array([vars(it)[name] for it in each]) for name in vars(each[0])})
