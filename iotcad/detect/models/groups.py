"""Clusters padded to one size, so that one array operation serves them all."""

import numpy as np

from iotcad.context.clustering import LARGEST_CLUSTER
from iotcad.context.layout import Layout


class Groups:
    """One group per cluster. Sensors that stand alone share groups, and so a network, but are not related."""

    def __init__(self, layout: Layout) -> None:
        column = {name: index for index, name in enumerate(layout.sensors)}
        self.members = [[column[name] for name in c.sensors] for c in layout.clusters if not c.alone]
        alone = [column[c.sensors[0]] for c in layout.clusters if c.alone]
        self.members += [alone[at : at + LARGEST_CLUSTER] for at in range(0, len(alone), LARGEST_CLUSTER)]
        self.sensor = np.zeros((len(self.members), LARGEST_CLUSTER), int)  # (groups, slots): the sensor in each slot
        self.filled = np.zeros_like(self.sensor, bool)
        self.slot = np.zeros(len(column), int)  # each sensor's index in the flattened slots
        for number, group in enumerate(self.members):
            self.sensor[number, : len(group)], self.filled[number, : len(group)] = group, True
            self.slot[group] = number * LARGEST_CLUSTER + np.arange(len(group))
        self.cluster = np.zeros(len(column), int)
        for cluster in layout.clusters:
            self.cluster[[column[name] for name in cluster.sensors]] = cluster.id
        ids = self.cluster[self.sensor]
        both = self.filled[:, :, None] & self.filled[:, None]
        self.related = both & (ids[:, :, None] == ids[:, None])  # (groups, slots, slots)

    def gather(self, grouped: np.ndarray) -> np.ndarray:
        """(..., groups, slots) back to (..., sensors)."""
        return grouped.reshape(*grouped.shape[:-2], -1)[..., self.slot]
