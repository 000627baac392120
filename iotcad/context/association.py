"""Sensor association (IoT-CAD, section 3.2), in the paper's two steps.

First each sub-sequence of the fingerprints is clustered into patterns; then the sensors are clustered by their
pattern histories. Every distance is a Hamming distance divided by that expected by chance.
"""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from iotcad.context.clustering import cluster
from iotcad.context.fingerprints import SNAPSHOT_ROWS, Fingerprints, fingerprint, hamming, relative
from iotcad.context.layout import Cluster, Layout

LENGTH, OVERLAP = 32, 8  # bits of a sub-sequence, and those shared with the next
MOST_SUBSEQUENCES = 120  # per snapshot length; more cost time and change nothing
PATTERN_REACH = 0.6  # sub-sequences this close show one pattern
REACH = 0.96  # sensors further apart than this tell nothing about each other
SHOWN_BITS = 240


def associate(sensors: Sequence[str], values: np.ndarray, epsilon: float | None = None) -> Layout:
    """Cluster the columns of (rows, sensors). The same readings always give the same layout."""
    prints = [fingerprint(values, rows, epsilon) for rows in SNAPSHOT_ROWS]
    # Short fingerprints agree by luck more often, so each snapshot length counts by the root of its bits.
    weights = [np.sqrt(len(one)) + 1e-9 for one in prints]
    distances = np.average([_distances(one) for one in prints], axis=0, weights=weights)
    luck = 1.5 / np.sqrt(max(1, sum(map(len, prints))))
    groups = cluster(distances, min(REACH, 1 - luck))
    clustered = {index for group in groups for index in group}
    groups += [[index] for index in range(len(sensors)) if index not in clustered]
    clusters = tuple(_describe(number, group, sensors, distances) for number, group in enumerate(groups, 1))
    return Layout(tuple(sensors), clusters, distances.astype(np.float32), prints[1].bits[:, -SHOWN_BITS:])


def pattern_histories(prints: Fingerprints) -> np.ndarray:
    """(sensors, sub-sequences): which pattern each sensor showed in each sub-sequence."""
    stride = max(LENGTH - OVERLAP, len(prints) // MOST_SUBSEQUENCES)
    histories = []
    for start in range(0, max(1, len(prints) - LENGTH + 1), stride):
        distances = relative(*hamming(prints[start : start + stride + OVERLAP]), doubt=1)
        tree = linkage(squareform(distances, checks=False), "average")
        histories.append(fcluster(tree, PATTERN_REACH, "distance"))
    return np.array(histories).T


def _distances(prints: Fingerprints) -> np.ndarray:
    """Pattern histories see sensors that agree at times; whole fingerprints see a faint but steady likeness."""
    whole = relative(*hamming(prints), doubt=5)
    if len(whole) < 2:
        return whole
    histories = pattern_histories(prints)
    differ = np.zeros_like(whole)
    for patterns in histories.T:
        differ += patterns[:, None] != patterns
    return (whole + relative(differ, np.full_like(differ, histories.shape[1]), doubt=1)) / 2


def _describe(number: int, group: list[int], sensors: Sequence[str], distances: np.ndarray) -> Cluster:
    inside, outside = distances[np.ix_(group, group)], np.delete(distances[group], group, axis=1)
    intra = float(inside.sum() / (len(group) * (len(group) - 1))) if len(group) > 1 else None
    inter = float(outside.mean()) if outside.size else None
    return Cluster(number, tuple(sensors[index] for index in group), intra, inter)
