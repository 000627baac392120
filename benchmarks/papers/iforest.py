"""iForestFS's Table 4, and its speed against River's half-space trees.

The trees are grown, without labels, on the first tenth of a stream. The rest is scored in order, each window joining
the mass afterwards.
"""

import time

import numpy as np
from river.anomaly import HalfSpaceTrees
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

from benchmarks.papers.common import SEEDS, header, row, spread, table
from iotcad.detect.iforest.features import features
from iotcad.detect.iforest.forest import CHUNK, grow

PAPER = {
    "http": {4: 0.938, 16: 0.947, 64: 0.976, 256: 0.991},
    "smtp": {4: 0.962, 16: 0.974, 64: 0.989, 256: 0.995},
    "shuttle": {4: 0.956, 8: 0.813, 16: 0.738},
}
FIRST = 0.1
RIVER_ROWS = 30_000


def cut(values, rows):
    return values[: len(values) // rows * rows].reshape(-1, rows, *values.shape[1:])


def describe(windows):
    return features(np.ascontiguousarray(windows.swapaxes(1, 2))).reshape(len(windows), -1)


def ours(first, rest, seed):
    return grow(first, np.random.default_rng(seed)).rarity(rest, learn=True)


def as_printed(first, rest, seed):
    forest = grow(first, np.random.default_rng(seed), reach=np.inf)
    chunks = (rest[at : at + CHUNK] for at in range(0, len(rest), CHUNK))
    return -np.concatenate([forest.densities(chunk, learn=True).mean(0) for chunk in chunks])


def plain(first, rest, seed):
    return -IsolationForest(random_state=seed).fit(first).score_samples(rest)


def accuracy():
    header("data", "window", "rule", "anomalous", "paper", "iotcad", "as printed", "iForest on means", "largest z")
    for name, published in PAPER.items():
        values, labels = table(name)
        for rows, paper in published.items():
            windows = cut(values, rows)
            start = int(FIRST * len(windows))
            described, share = describe(windows), cut(labels, rows).mean(1)[start:]
            methods = (ours, described), (as_printed, described), (plain, windows.mean(1))
            scores = [[method(given[:start], given[start:], seed) for seed in SEEDS] for method, given in methods]
            known = values[: start * rows]
            furthest = np.abs((windows[start:] - known.mean(0)) / known.std(0)).max((1, 2))
            for rule, truth in (("half", share >= 0.5), ("any", share > 0)):
                if truth.any():
                    areas = [spread([roc_auc_score(truth, one) for one in seeds]) for seeds in scores]
                    count = f"{truth.sum():,} of {len(truth):,}"
                    row(name, rows, rule, count, paper, *areas, f"{roc_auc_score(truth, furthest):.3f}")


def speed():
    """CPU seconds. River scores and learns every row, so it is timed on the first rows and scaled to the whole."""
    values, _ = table("http")
    scaled = (values - values.min(0)) / np.ptp(values, axis=0)
    trees, rows = HalfSpaceTrees(seed=0), [dict(enumerate(one)) for one in scaled[: RIVER_ROWS + 300].tolist()]
    for one in rows[:300]:  # it builds its trees on the first row, and scores nothing until its first window is full
        trees.learn_one(one)
    began = time.process_time()
    for one in rows[300:]:
        trees.score_one(one)
        trees.learn_one(one)
    river = (time.process_time() - began) * len(values) / RIVER_ROWS
    header("all of http", "seconds", "times River's speed")
    row(f"River, {trees.n_trees} trees (from {RIVER_ROWS:,} rows)", f"{river:.1f}", 1)
    for size in (256, 16, 4):
        began = time.process_time()
        described = describe(cut(values, size))
        ours(described[: int(FIRST * len(described))], described, 0)
        seconds = time.process_time() - began
        row(f"iForestFS, 100 trees, windows of {size}", f"{seconds:.2f}", f"{river / seconds:.0f}")


if __name__ == "__main__":
    accuracy()
    speed()
