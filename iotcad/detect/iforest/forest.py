"""Midpoint trees whose mass grows with the stream (iForestFS, Algorithms 2 to 4).

Each tree is a binary heap in an array: node n has the children 2n and 2n + 1, and the root is 1. So a batch of
samples goes down all trees in one array operation a level.

Two things differ from the paper. A sample far outside all that a node was grown on stops there; as printed, it would
join the nearest leaf and look no stranger than that leaf's own. And the trees' scores are averaged as logarithms, so
that the few trees which split on the unusual feature still move the mean.
"""

from dataclasses import dataclass

import numpy as np

TREES, SAMPLES = 100, 256  # the paper's
REACH = 3.0  # half-ranges from a node's midpoint, beyond which a sample stops; infinite gives the paper's trees
EMPTY = 0.5  # samples; added to each mass, so that a node with none has a logarithm
CHUNK = 1024  # samples that go down the trees together, so that the arrays stay in the cache


@dataclass(frozen=True)
class Forest:
    """All are (trees, nodes)."""

    feature: np.ndarray  # that a node splits on; -1 for a leaf
    split: np.ndarray
    reach: np.ndarray  # how far from the split a sample may be and still go on; negative for a leaf
    mass: np.ndarray  # the samples that have ended in a node; learning adds to it

    def rarity(self, samples: np.ndarray, learn: bool = False, as_printed: bool = False) -> np.ndarray:
        """(samples, features) to bits: how many halvings thinner than even the mass is around each sample.

        With `learn` each sample joins the mass once it is scored, just as if they had come one by one.
        `as_printed` takes the trees' arithmetic mean (equation 7).
        """
        chunks = (self.densities(samples[at : at + CHUNK], learn) for at in range(0, len(samples), CHUNK))
        bits = (-np.log2(it.mean(0)) if as_printed else -np.log2(it).mean(0) for it in chunks)
        return np.concatenate([np.empty(0), *bits])

    def densities(self, samples: np.ndarray, learn: bool = False) -> np.ndarray:
        """(trees, samples): mass × 2^depth (equation 6) as a share of the total mass. It is LOW for an anomaly."""
        ends = self._ends(samples)
        mass, total = np.take_along_axis(self.mass, ends, 1), self.mass[0].sum()
        if learn:
            mass, total = mass + _earlier(ends), total + np.arange(len(samples))
            np.add.at(self.mass, (np.arange(len(ends))[:, None], ends), 1.0)
        depth = np.frexp(ends)[1] - 1
        return np.asarray(np.ldexp(mass + EMPTY, depth) / total)

    def _ends(self, samples: np.ndarray) -> np.ndarray:
        trees, nodes = self.feature.shape
        roots, starts = np.arange(trees)[:, None] * nodes, np.arange(len(samples)) * samples.shape[1]
        node, flat = np.ones((trees, len(samples)), int), samples.ravel()
        for _ in range(nodes.bit_length() - 2):
            at = roots + node
            offset = flat.take(starts + self.feature.take(at)) - self.split.take(at)
            node = np.where(np.abs(offset) > self.reach.take(at), node, 2 * node + (offset >= 0))
        return node


def grow(samples: np.ndarray, random: "np.random.Generator", trees: int = TREES, reach: float = REACH) -> Forest:
    """Each tree halves its own draw from (samples, features) until nothing can be divided, or at log₂ of its size."""
    count = min(SAMPLES, len(samples))
    depth = max(count - 1, 1).bit_length()
    nodes = 2 ** (depth + 1)
    drawn = samples[np.concatenate([random.choice(len(samples), count, replace=False) for _ in range(trees)])]
    roots, node = np.repeat(np.arange(trees) * nodes, count), np.ones(trees * count, int)
    feature, split, half = np.full(trees * nodes, -1, np.int16), np.zeros(trees * nodes), np.ones(trees * nodes)
    for _ in range(depth):
        order = np.argsort(roots + node, kind="stable")
        occupied, starts = np.unique((roots + node)[order], return_index=True)
        low, high = np.minimum.reduceat(drawn[order], starts), np.maximum.reduceat(drawn[order], starts)
        middle = (low + high) / 2
        divisible = low < middle
        chosen = np.arange(len(low)), (random.random(low.shape) + divisible).argmax(1)
        feature[occupied] = np.where(divisible[chosen], chosen[1], -1)
        split[occupied], half[occupied] = middle[chosen], (middle - low)[chosen]
        asked = feature[roots + node]
        right = drawn[np.arange(len(drawn)), asked] >= split[roots + node]
        node = np.where(asked < 0, node, 2 * node + right)
    mass = np.bincount(roots + node, minlength=trees * nodes).astype(float)
    reaches = reach * np.where(feature < 0, -1, half)
    return Forest(*(array.reshape(trees, nodes) for array in (feature, split, reaches, mass)))


def _earlier(ends: np.ndarray) -> np.ndarray:
    """For each entry of (trees, samples), how many before it in its row are equal to it."""
    order = np.argsort(ends.astype(np.uint16), axis=1, kind="stable")
    ordered, places = np.take_along_axis(ends, order, 1), np.arange(ends.shape[1])
    first = np.maximum.accumulate(np.where(np.diff(ordered, prepend=0) > 0, places, 0), axis=1)
    counts = np.empty_like(order)
    np.put_along_axis(counts, order, places - first, 1)
    return counts
