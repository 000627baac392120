"""Average linkage on a matrix of distances, which finds its own number of clusters and needs no random start."""

import numpy as np

from iotcad.context.clustering import LARGEST_CLUSTER


def link(distances: np.ndarray, reach: float) -> list[list[int]]:
    """Merges the closest groups while their mean distance is under `reach`, but never past LARGEST_CLUSTER."""
    groups = [[index] for index in range(len(distances))]
    sizes = np.ones(len(groups))
    linkage = distances.astype(float)
    np.fill_diagonal(linkage, np.inf)
    while linkage.min() < reach:
        a, b = divmod(int(linkage.argmin()), len(groups))
        merged = (sizes[a] * linkage[a] + sizes[b] * linkage[b]) / (sizes[a] + sizes[b])
        sizes[a] += sizes[b]
        merged[sizes + sizes[a] > LARGEST_CLUSTER] = np.inf
        linkage[a] = linkage[:, a] = merged
        linkage[b] = linkage[:, b] = np.inf
        groups[a], groups[b] = groups[a] + groups[b], []
    return [group for group in groups if group]
