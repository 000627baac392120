"""The detectors that are compared. Each is made from a site's history and returns a judge."""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from sklearn.svm import OneClassSVM

from benchmarks.accuracy import sites
from iotcad.evaluate import baselines
from iotcad.train.describe import change, deviation


def _iotcad(training=nullcontext):
    def make(history, first):
        with training():
            model = sites.fit(history, first)

        return lambda planted: sites.alarms(planted, first, model)

    return make


def _no_clusters():
    return patch("iotcad.context.association.complete", lambda *_: [])


def _one_class_svm(history, first):
    """On every sensor's level and its change over 4 rows. It flags the sensors that are furthest from their means."""

    def features(values):
        return np.stack([values, change(values, 4)], 1)

    known = features(history.values[:first])
    mean, spread = np.nanmean(known, 0), np.stack([deviation(known[:, 0]), deviation(known[:, 1])]) + 1e-3

    def scaled(values):
        return np.nan_to_num((features(values) - mean) / spread)

    past = scaled(history.values[:first]).reshape(first, -1)
    svm = OneClassSVM(nu=0.01, gamma=0.1 / past.shape[1]).fit(past[::2])
    limit = np.quantile(svm.decision_function(past[1::2]), 0.001)

    def judge(planted):
        rows = scaled(planted.values)
        outside, size = svm.decision_function(rows.reshape(len(rows), -1)) < limit, np.abs(rows).max(1)
        return baselines.alarms(outside[:, None] & (size >= 0.7 * size.max(1, keepdims=True)), planted, first)

    return judge


def _by_hand(baseline):
    return lambda history, first: lambda planted: baseline(planted, first)


VARIANTS = {
    "iotcad": _iotcad(),
    "no clusters": _iotcad(training=_no_clusters),
    "one-class SVM": _one_class_svm,
} | {name: _by_hand(baseline) for name, baseline in baselines.BASELINES.items()}
