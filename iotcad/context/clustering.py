"""Clustering on a matrix of distances, which finds its own number of clusters and needs no random start."""

import numpy as np

SMALLEST = 3  # sensors: with two, there is no telling which one lies
LARGEST = 14  # sensors: beyond this, far-off peers dilute the near ones and the Gaussian needs more history


def cluster(distances: np.ndarray, reach: float) -> list[list[int]]:
    """Groups of SMALLEST to LARGEST indices whose mean distance is under `reach`. The rest are left out."""
    groups = _merge(distances, reach)
    clusters = [group for group in groups if len(group) >= SMALLEST]
    strays = sorted(index for group in groups if len(group) < SMALLEST for index in group)
    for stray in strays:
        # A stray joins by its nearest members: it can be vouched for without being like the whole cluster.
        near = [np.sort(distances[stray, group])[: SMALLEST - 1].mean() for group in clusters]
        if near and min(near) < reach:
            clusters[int(np.argmin(near))].append(stray)
    return sorted(sorted(part) for group in clusters for part in _fit(group, distances))


def _merge(distances: np.ndarray, reach: float) -> list[list[int]]:
    """Average linkage that skips any merger past LARGEST."""
    groups = [[index] for index in range(len(distances))]
    sizes = np.ones(len(groups))
    linkage = distances.astype(float)
    np.fill_diagonal(linkage, np.inf)
    while linkage.min() < reach:
        a, b = divmod(int(linkage.argmin()), len(groups))
        merged = (sizes[a] * linkage[a] + sizes[b] * linkage[b]) / (sizes[a] + sizes[b])
        sizes[a] += sizes[b]
        merged[sizes + sizes[a] > LARGEST] = np.inf
        linkage[a] = linkage[:, a] = merged
        linkage[b] = linkage[:, b] = np.inf
        groups[a], groups[b] = groups[a] + groups[b], []
    return [group for group in groups if group]


def _fit(group: list[int], distances: np.ndarray) -> list[list[int]]:
    """Split a group that strays have made too large, along its main axis, where the halves lie furthest apart."""
    if len(group) <= LARGEST:
        return [group]
    within = distances[np.ix_(group, group)]
    centred = within - within.mean(0) - within.mean(1)[:, None] + within.mean()
    order = np.argsort(np.linalg.eigh(centred)[1][:, 0], kind="stable")
    cuts = range(SMALLEST, len(group) - SMALLEST + 1)
    cut = max(cuts, key=lambda at: within[np.ix_(order[:at], order[at:])].mean())
    return [part for half in (order[:cut], order[cut:]) for part in _fit([group[i] for i in half], distances)]
