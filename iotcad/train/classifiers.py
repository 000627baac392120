"""Fits the classifiers of errors, and chooses their thresholds. `errors` is (samples, attributes)."""

import numpy as np

from iotcad.detect.papers.classifiers import Mahalanobis, NaiveBayes

# Each class's variance is drawn towards that of all samples, as if this many of those were its own. Labels are few,
# and three that happen to agree would otherwise let one attribute outvote all the others.
BORROWED = 2.0
RIDGE = 1e-3  # of the mean variance, on the diagonal: an error that never varied must not give an infinite score


def fit_naive_bayes(errors: np.ndarray, abnormal: np.ndarray, borrowed: float = BORROWED) -> NaiveBayes:
    """`abnormal` is (samples,), with both classes in it."""
    classes = errors[~abnormal], errors[abnormal]
    if not all(map(len, classes)):
        raise ValueError("naive Bayes needs samples of both classes")
    overall = errors.var(0)
    variance = np.array([(len(one) * one.var(0) + borrowed * overall) / (len(one) + borrowed) for one in classes])
    prior = np.array([len(one) / len(errors) for one in classes])
    return NaiveBayes(prior, np.array([one.mean(0) for one in classes]), variance + 1e-9 * (overall.max() or 1))


def fit_mahalanobis(errors: np.ndarray, ridge: float = RIDGE) -> Mahalanobis:
    """By maximum likelihood, from the errors of normal data."""
    covariance = np.atleast_2d(np.cov(errors, rowvar=False, bias=True))
    floor = ridge * (covariance.diagonal().mean() or 1)
    return Mahalanobis(errors.mean(0), np.linalg.inv(covariance + floor * np.eye(len(covariance))))


def best_threshold(scores: np.ndarray, abnormal: np.ndarray, theta: float) -> float:
    """The threshold that maximises F-θ (AMCNN-LSTM, section V-A). Scores from it up are abnormal.

    Recall counts `theta` times as much as precision. The threshold lies midway between two scores.
    """
    if not abnormal.any():
        raise ValueError("F-θ needs an abnormal sample")
    levels, place = np.unique(scores, return_inverse=True)
    flagged, found = (np.bincount(place, weights)[::-1].cumsum()[::-1] for weights in (None, abnormal))
    best = int(np.argmax((1 + theta**2) * found / (theta**2 * abnormal.sum() + flagged)))
    return float(levels[max(best - 1, 0)] + levels[best]) / 2
