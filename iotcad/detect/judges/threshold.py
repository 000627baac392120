"""The threshold that maximises F-θ on labels (Liu et al., AMCNN-LSTM, section V-A)."""

import numpy as np


def best_threshold(scores: np.ndarray, abnormal: np.ndarray, theta: float) -> float:
    """Scores from it up are abnormal. Recall counts `theta` times as much as precision; the paper's is 0.05.

    It lies midway between two scores, so that it does not lean on the last sample that it was chosen for.
    """
    if not abnormal.any():
        raise ValueError("F-θ needs an abnormal sample")
    levels, place = np.unique(scores, return_inverse=True)
    flagged, found = (np.bincount(place, weights)[::-1].cumsum()[::-1] for weights in (None, abnormal))
    best = int(np.argmax((1 + theta**2) * found / (theta**2 * abnormal.sum() + flagged)))
    return float(levels[max(best - 1, 0)] + levels[best]) / 2
