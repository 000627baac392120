"""iForestFS's Table 4, and its speed against River's: `python -m benchmarks.papers.iforest [accuracy|smtp|speed]...`.

The trees are grown, without labels, on the first tenth of a stream. The rest is scored in order, each window joining
the mass afterwards.
"""

import sys
import time

import numpy as np
from river.anomaly import HalfSpaceTrees
from scipy.spatial import KDTree
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

from benchmarks.papers.common import SEEDS, header, row, spread, table
from iotcad.detect.iforest.multivariate import cut, fit

PAPER = {
    "http": {4: 0.938, 16: 0.947, 64: 0.976, 256: 0.991},
    "smtp": {4: 0.962, 16: 0.974, 64: 0.989, 256: 0.995},
    "shuttle": {4: 0.956, 8: 0.813, 16: 0.738},
}
FIRST = 0.1
RIVER_ROWS = 30_000


def ours(first, rest, seed):
    return fit(first, seed).score(rest)


def as_printed(first, rest, seed):
    return fit(first, seed, as_printed=True).score(rest)


def plain(first, rest, seed):
    return -IsolationForest(random_state=seed).fit(first).score_samples(rest)


def accuracy():
    header("data", "window", "rule", "anomalous", "paper", "iotcad", "as printed", "iForest on means", "largest z")
    for name, published in PAPER.items():
        values, labels = table(name)
        for rows, paper in published.items():
            windows = cut(values, rows)
            start = int(FIRST * len(windows))
            share = cut(labels, rows).mean(1)[start:]
            methods = (ours, windows), (as_printed, windows), (plain, windows.mean(1))
            scores = [[method(given[:start], given[start:], seed) for seed in SEEDS] for method, given in methods]
            known = values[: start * rows]
            furthest = np.abs((windows[start:] - known.mean(0)) / known.std(0)).max((1, 2))
            for rule, truth in (("half", share >= 0.5), ("any", share > 0)):
                if truth.any():
                    areas = [spread([roc_auc_score(truth, one) for one in seeds]) for seeds in scores]
                    count = f"{truth.sum():,} of {len(truth):,}"
                    row(name, rows, rule, count, paper, *areas, f"{roc_auc_score(truth, furthest):.3f}")


def smtp_gap(rows=256):
    """Each anomalous window's rank, beside how much its anomalous rows differ from normal ones in these 3 columns."""
    values, labels = table("smtp")
    windows, marked = cut(values, rows), cut(labels, rows)
    start = int(FIRST * len(windows))
    first, rest, marked, truth = windows[:start], windows[start:], marked[start:], marked[start:].any(1)
    scores = np.array([ours(first, rest, seed) for seed in SEEDS])
    normal = KDTree(values[~labels])
    header("anomalous rows", "normal rows within 0.25 of the rarest one", "share of normal windows that score lower")
    for at in np.flatnonzero(truth):
        near = normal.query_ball_point(rest[at][marked[at]], 0.25, return_length=True).min()
        row(marked[at].sum(), f"{near:,}", f"{np.mean(scores[:, ~truth] < scores[:, at, None]):.2f}")
    header("smtp, 256 rows", "AUC")
    row("as in the table", spread([roc_auc_score(truth, one) for one in scores]))
    kept = np.ones(len(truth), bool)
    kept[np.flatnonzero(truth)[np.argsort(scores.mean(0)[truth])[:2]]] = False
    row("without the two lowest anomalous windows", spread([roc_auc_score(truth[kept], one[kept]) for one in scores]))
    row("grown on all windows", spread([roc_auc_score(truth, ours(windows, rest, seed)) for seed in SEEDS]))
    short = [cut(ours(cut(np.vstack(first), 4), cut(np.vstack(rest), 4), seed), rows // 4).max(1) for seed in SEEDS]
    row("the highest score of its windows of 4 rows", spread([roc_auc_score(truth, one) for one in short]))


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
        windows = cut(values, size)
        ours(windows[: int(FIRST * len(windows))], windows, 0)
        seconds = time.process_time() - began
        row(f"iForestFS, 100 trees, windows of {size}", f"{seconds:.2f}", f"{river / seconds:.0f}")


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "smtp": smtp_gap, "speed": speed}
    for part in sys.argv[1:] or parts:
        parts[part]()
