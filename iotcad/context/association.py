"""Sensor association (IoT-CAD, section 3.2), in the paper's two steps.

First each sub-sequence of the fingerprints is clustered into patterns; then the sensors are clustered by their
pattern histories. `distances` are Hamming distances divided by those expected by chance.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from iotcad.context.auto_tuning import MOST_CLUSTERS, UNCLUSTERED, auto_tune
from iotcad.context.clustering import SMALLEST_CLUSTER, complete, split
from iotcad.context.fingerprints import SNAPSHOT_ROWS, Fingerprints, fingerprint, hamming, relative
from iotcad.context.layout import Cluster, Layout
from iotcad.context.linkage import link

LENGTH, OVERLAP = 32, 8  # bits of a sub-sequence, and those shared with the next
MOST_SUBSEQUENCES = 120  # per snapshot length; more cost time and change nothing
PATTERN_REACH = 0.6  # sub-sequences this close show one pattern
REACH = 0.96  # sensors further apart than this tell nothing about each other
NEAREST = 4  # peers of each sensor, by whose distance a layout is rated
SHOWN_BITS = 240

Members = list[list[int]]  # the columns in each cluster


def _by_linkage(prints: Sequence[Fingerprints], distances: np.ndarray, reach: float) -> Members:
    return complete(link(distances, reach), distances, reach)


def _as_published(prints: Sequence[Fingerprints], distances: np.ndarray, reach: float) -> Members:
    groups = _members(auto_tune(_pattern_histories(prints)))
    return sorted(sorted(part) for group in groups for part in split(group, distances))


def _auto_tuned(prints: Sequence[Fingerprints], distances: np.ndarray, reach: float) -> Members:
    """Algorithm 1 with each upper bound in turn. The layout that gives the sensors their nearest peers is kept.

    A sensor that is no nearer to its cluster than chance leaves it, and one that is in none may join the nearest.
    """
    histories = _pattern_histories(prints)

    def layout(most: int) -> Members:
        groups = _members(auto_tune(histories, most))
        kept = [np.array(it)[_to_nearest(it, distances, SMALLEST_CLUSTER - 1) < reach].tolist() for it in groups]
        return complete(kept, distances, reach)

    def rating(found: Members) -> tuple[float, int]:
        return round(sum((1 - _to_nearest(it, distances)).sum() for it in found), 6), len(found)

    return max(map(layout, range(1, min(max(len(distances) // SMALLEST_CLUSTER, 1), MOST_CLUSTERS) + 1)), key=rating)


CLUSTERINGS: dict[str, Callable[[Sequence[Fingerprints], np.ndarray, float], Members]] = {
    "linkage": _by_linkage,
    "auto-tuning": _auto_tuned,
    "as-published": _as_published,
}


def associate(
    sensors: Sequence[str], values: np.ndarray, epsilon: float | None = None, clustering: str = "auto-tuning"
) -> Layout:
    """Cluster the columns of (rows, sensors). The same readings always give the same layout."""
    prints = [fingerprint(values, rows, epsilon) for rows in SNAPSHOT_ROWS]
    # Short fingerprints agree by luck more often, so each snapshot length counts by the root of its bits.
    weights = [np.sqrt(len(one)) + 1e-9 for one in prints]
    distances = np.average([_distances(one) for one in prints], axis=0, weights=weights)
    luck = 1.5 / np.sqrt(max(1, sum(map(len, prints))))
    groups = CLUSTERINGS[clustering](prints, distances, min(REACH, 1 - luck))
    clustered = {index for group in groups for index in group}
    groups += [[index] for index in range(len(sensors)) if index not in clustered]
    clusters = tuple(_describe(number, group, sensors, distances) for number, group in enumerate(groups, 1))
    return Layout(tuple(sensors), clusters, distances.astype(np.float32), prints[1].bits[:, -SHOWN_BITS:])


def _subsequences(prints: Fingerprints) -> Iterator[Fingerprints]:
    stride = max(LENGTH - OVERLAP, len(prints) // MOST_SUBSEQUENCES)
    return (prints[start : start + stride + OVERLAP] for start in range(0, max(1, len(prints) - LENGTH + 1), stride))


def _pattern_histories(prints: Sequence[Fingerprints]) -> np.ndarray:
    """(sensors, sub-sequences): which pattern Algorithm 1 finds for each sensor in each sub-sequence."""
    return np.array([auto_tune(part.bits.astype(int)) for one in prints for part in _subsequences(one)]).T


def _members(labels: np.ndarray) -> Members:
    return [np.flatnonzero(labels == it).tolist() for it in np.unique(labels) if it != UNCLUSTERED]


def _to_nearest(group: list[int], distances: np.ndarray, count: int = NEAREST) -> np.ndarray:
    """Each member's mean distance to its nearest peers in the group. A peer that it lacks counts as unrelated."""
    nearest = np.sort(distances[np.ix_(group, group)])[:, 1 : count + 1]
    return np.asarray(1 + (nearest - 1).sum(1) / count)


def _distances(prints: Fingerprints) -> np.ndarray:
    """Pattern histories see sensors that agree at times; whole fingerprints see a faint but steady likeness."""
    whole = relative(*hamming(prints), prior=5)
    if len(whole) < 2:
        return whole
    differ, parts = np.zeros_like(whole), list(_subsequences(prints))
    for part in parts:
        tree = linkage(squareform(relative(*hamming(part), prior=1), checks=False), "average")
        patterns = fcluster(tree, PATTERN_REACH, "distance")
        differ += patterns[:, None] != patterns
    return (whole + relative(differ, np.full_like(differ, len(parts)), prior=1)) / 2


def _describe(number: int, group: list[int], sensors: Sequence[str], distances: np.ndarray) -> Cluster:
    inside, outside = distances[np.ix_(group, group)], np.delete(distances[group], group, axis=1)
    intra = float(inside.sum() / (len(group) * (len(group) - 1))) if len(group) > 1 else None
    inter = float(outside.mean()) if outside.size else None
    return Cluster(number, tuple(sensors[index] for index in group), intra, inter)
