"""Boosted decision trees as plain arrays, evaluated in NumPy."""

from dataclasses import dataclass

import numpy as np

SAMPLES_AT_ONCE = 256  # it bounds the memory, and keeps the work in the processor's cache


@dataclass(frozen=True)
class Trees:
    """The arrays are (nodes,), but `roots`. A leaf leads to itself."""

    roots: np.ndarray  # (trees,)
    feature: np.ndarray
    threshold: np.ndarray  # a sample goes right if its feature is greater; infinite in a leaf
    left: np.ndarray  # the right child follows the left
    value: np.ndarray  # in a leaf its log-odds, and elsewhere the mean of those of the examples that came there
    depth: np.ndarray  # (): of the deepest leaf

    def log_odds(self, samples: np.ndarray) -> np.ndarray:
        """(samples, features) to (samples,)."""
        found = np.empty(len(samples))
        for start in range(0, len(samples), SAMPLES_AT_ONCE):
            part = samples[start : start + SAMPLES_AT_ONCE]
            offsets, flat = np.arange(len(part))[:, None] * part.shape[1], part.ravel()
            nodes = np.broadcast_to(self.roots, (len(part), len(self.roots)))
            for _ in range(int(self.depth)):
                right = flat.take(offsets + self.feature.take(nodes)) > self.threshold.take(nodes)
                nodes = self.left.take(nodes) + right
            found[start : start + len(part)] = self.value.take(nodes).sum(1, dtype=float)
        return found

    def contributions(self, sample: np.ndarray) -> np.ndarray:
        """(features,): what each added to a sample's log-odds on its paths through the trees (Saabas's method)."""
        found, nodes = np.zeros(len(sample)), self.roots
        for _ in range(int(self.depth)):
            children = self.left[nodes] + (sample[self.feature[nodes]] > self.threshold[nodes])
            np.add.at(found, self.feature[nodes], self.value[children] - self.value[nodes])
            nodes = children
        return found
