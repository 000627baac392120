"""AMCNN-LSTM's Figures 5 and 6, on its three public series. Its text gives only 96.85 % on power, and 88.98 % for SVM.

A sample's score is its rows' largest Mahalanobis score. The Gaussian is fitted on the errors of the labelled normal
samples, and the threshold chosen on all of the labelled samples.
"""

import sys

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.svm import SVR

from benchmarks.papers import series as data
from benchmarks.papers.common import SEEDS, counted, header, row, spread
from iotcad.train.classifiers import best_threshold, fit_mahalanobis

THETA = 0.05  # the paper's
SVM_EXAMPLES = 800
METHODS = {
    "amcnn-lstm": lambda seed: data.by_network("amcnn-lstm", seed),
    "conv-lstm": lambda seed: data.by_network("conv-lstm", seed),
    "lstm": lambda seed: data.by_network("lstm", seed),
    "SVM": lambda seed: by_svm,
    "last value": lambda seed: data.by_repeating,
}


def by_svm(windows, targets, asked):
    def one(target):
        known = np.flatnonzero(np.isfinite(target))
        known = known[:: len(known) // SVM_EXAMPLES + 1]
        fitted = SVR(epsilon=0.02).fit(windows[known].reshape(len(known), -1), target[known])
        return fitted.predict(asked.reshape(len(asked), -1))

    return np.stack([one(target) for target in targets.T], 1)


def run(series, seed, forecast):
    abnormal = series.abnormal
    flagged, areas, squares = np.zeros_like(abnormal), [], []
    for training, labelled, test in data.folds(series, seed):
        errors = np.abs(data.errors(series, training, forecast))
        normal = errors[labelled[~abnormal[labelled]]]
        scores = fit_mahalanobis(normal.reshape(-1, normal.shape[-1])).score(errors).max(1)
        if abnormal[labelled].any():
            flagged[test] = scores[test] >= best_threshold(scores[labelled], abnormal[labelled], THETA)
        else:  # the ECG's one anomaly is under test, so there is none to choose by
            flagged[test] = scores[test] > scores[labelled].max()
        if abnormal[test].any():
            areas.append(roc_auc_score(abnormal[test], scores[test]))
        squares.append(np.mean(errors[test[~abnormal[test]]] ** 2))
    figures = counted(abnormal, flagged)
    return figures["accuracy"], figures["F1"], np.mean(areas), np.sqrt(np.mean(squares))


def main(names):
    for series in (getattr(data, name)()[-1] for name in names):
        title = f"{series.name}: {series.abnormal.sum()} anomalous of {len(series.abnormal)}"
        header(title, "accuracy", "F1", "AUC", "RMSE")
        for name, method in METHODS.items():
            row(name, *map(spread, np.transpose([run(series, seed, method(seed)) for seed in SEEDS])))
        row("never alarming", f"{1 - series.abnormal.mean():.3f}", 0, 0.5, "")


if __name__ == "__main__":
    main(sys.argv[1:] or ("power", "space_shuttle", "ecg"))
