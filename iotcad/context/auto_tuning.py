"""IoT-CAD's Algorithm 1: k-modes on Hamming distances, which prunes its way down to a number of clusters.

It starts with an upper bound of centres, and moves them until they rest. Then it removes each point that is further
from its centre than the clusters are from each other, and each cluster of fewer than three.

The paper draws the first centres at random. Here they are the densest points that lie far apart (Cao, Liang and Bai,
2009), so the same data give the same clusters. The "mean" of strings is the commonest symbol at each position.
"""

from itertools import combinations

import numpy as np

from iotcad.context.clustering import SMALLEST_CLUSTER

MOST_CLUSTERS = 20  # the paper's upper bound, for its 62 sensors
MOST_ITERATIONS = 20
UNCLUSTERED = -1  # as a symbol, it matches nothing


def auto_tune(strings: np.ndarray, most: int = MOST_CLUSTERS) -> np.ndarray:
    """From (points, positions) of whole numbers to each point's cluster number, or UNCLUSTERED."""
    symbols = np.eye(max(int(strings.max(initial=0)), 0) + 2, dtype=np.float32)[:, :-1]
    points = symbols[strings]  # one-hot: (points, positions, symbols)
    between = _hamming(points, points) * ~np.eye(len(points), dtype=bool)
    centres = points[_first_centres(between, min(most, max(len(points) // SMALLEST_CLUSTER, 1)))]
    for _ in range(MOST_ITERATIONS):
        labels = np.unique(_hamming(points, centres).argmin(1), return_inverse=True)[1]
        members = [labels == it for it in range(labels.max() + 1)]
        before, centres = centres, symbols[np.array([points[it].sum(0).argmax(1) for it in members])]
        if np.array_equal(before, centres):
            break
    nearest = [between[it].min(0) for it in members]
    gaps = [nearest[a][members[b]].min() for a, b in combinations(range(len(members)), 2)]
    near = _hamming(points, centres)[np.arange(len(points)), labels] <= np.mean(gaps or np.inf)  # the paper's OC
    return np.where(near & (np.bincount(labels, near)[labels] >= SMALLEST_CLUSTER), labels, UNCLUSTERED)


def _hamming(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.asarray(points.shape[1] - np.tensordot(points, others, ([1, 2], [1, 2])), int)


def _first_centres(between: np.ndarray, count: int) -> list[int]:
    density = (between.max() + 1 - between).sum(1)
    chosen = [int(density.argmax())]
    while len(chosen) < count:
        chosen.append(int((between[chosen].min(0) * density).argmax()))
    return chosen
