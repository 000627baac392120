"""What every clustering shares: it must give groups of a size that a network and a Gaussian can serve."""

import numpy as np

SMALLEST_CLUSTER = 3  # sensors: with two, there is no telling which one is faulty
LARGEST_CLUSTER = 14  # sensors: beyond this, far-off peers dilute the near ones and the Gaussian needs more history


def complete(groups: list[list[int]], distances: np.ndarray, reach: float) -> list[list[int]]:
    """Groups of a cluster's size. An index that is in none joins the nearest, if that is within `reach`."""
    clusters = [list(group) for group in groups if len(group) >= SMALLEST_CLUSTER]
    for index in sorted(set(range(len(distances))).difference(*clusters)):
        # It need only be close to a few members, not to the whole cluster.
        near = [np.sort(distances[index, group])[: SMALLEST_CLUSTER - 1].mean() for group in clusters]
        if near and min(near) < reach:
            clusters[int(np.argmin(near))].append(index)
    return sorted(sorted(part) for group in clusters for part in split(group, distances))


def split(group: list[int], distances: np.ndarray) -> list[list[int]]:
    """Cuts a group of more than LARGEST_CLUSTER along its main axis, where the halves lie furthest apart."""
    if len(group) <= LARGEST_CLUSTER:
        return [group]
    within = distances[np.ix_(group, group)]
    centred = within - within.mean(0) - within.mean(1)[:, None] + within.mean()
    order = np.argsort(np.linalg.eigh(centred)[1][:, 0], kind="stable")
    cuts = range(SMALLEST_CLUSTER, len(group) - SMALLEST_CLUSTER + 1)
    cut = max(cuts, key=lambda at: within[np.ix_(order[:at], order[at:])].mean())
    return [part for half in (order[:cut], order[cut:]) for part in split([group[i] for i in half], distances)]
