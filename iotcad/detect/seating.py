"""Clusters laid out as equal rows of seats, so that one array operation serves them all."""

import numpy as np

from iotcad.context.clustering import LARGEST
from iotcad.context.layout import Layout


class Seating:
    """One group per cluster. Sensors that stand alone share groups, and so a network, but are nobody's peers."""

    def __init__(self, layout: Layout) -> None:
        column = {name: index for index, name in enumerate(layout.sensors)}
        self.groups = [[column[name] for name in c.sensors] for c in layout.clusters if not c.alone]
        alone = [column[c.sensors[0]] for c in layout.clusters if c.alone]
        self.groups += [alone[at : at + LARGEST] for at in range(0, len(alone), LARGEST)]
        self.sensor = np.zeros((len(self.groups), LARGEST), int)  # who sits where
        self.taken = np.zeros_like(self.sensor, bool)
        self.seat = np.zeros(len(column), int)  # each sensor's place, counted along the flattened seats
        for number, group in enumerate(self.groups):
            self.sensor[number, : len(group)], self.taken[number, : len(group)] = group, True
            self.seat[group] = number * LARGEST + np.arange(len(group))
        self.cluster = np.zeros(len(column), int)
        for cluster in layout.clusters:
            self.cluster[[column[name] for name in cluster.sensors]] = cluster.id
        seated = self.cluster[self.sensor]
        both = self.taken[:, :, None] & self.taken[:, None]
        self.related = both & (seated[:, :, None] == seated[:, None])  # (groups, seats, seats)

    def gather(self, seated: np.ndarray) -> np.ndarray:
        """(..., groups, seats) back to (..., sensors)."""
        return seated.reshape(*seated.shape[:-2], -1)[..., self.seat]
