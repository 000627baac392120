"""What each group of features adds to the fault classifier: `python -m benchmarks.accuracy.feature_groups`.

A small classifier is fitted on the examples of half the folds, with and without each group, and tried on the others.
The figure is the share of faulty examples that it finds at a threshold that one healthy row in 2,000 passes.
"""

import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.held_out import FOLDS
from iotcad.detect.features.groups import GROUPS
from pretraining import examples, fitting

FALSE_SHARE = 1 / 2000
EVERY = 4  # of the training examples, one in so many is used
SMALL = {"max_iter": 60, "learning_rate": 0.2, "max_leaf_nodes": 32}
REMOVALS = {"nothing": (), **{group: (group,) for group in GROUPS}, "all of the LSTM": ("forecasts", "peer votes")}


def half(parity):
    folds = json.loads((FOLDS / "folds.json").read_text())
    names = [name for name, file in folds.items() if int(file[-1]) % 2 == parity]
    return examples.joined(
        [examples.Examples(**np.load(file)) for name in names for file in FOLDS.glob(f"{name}-[0-9]*.npz")]
    )


def found(removed):
    training, test = half(0), half(1)
    kept = [name.partition(":")[0] not in removed for name in training.names]
    sample = examples.Examples(training.names[kept], *(column[::EVERY] for column in training[1:]))
    trees = fitting.fit(sample._replace(features=sample.features[:, kept]), **SMALL)
    log_odds, healthy = trees.log_odds(np.ascontiguousarray(test.features[:, kept])), ~test.faulty
    threshold = np.quantile(log_odds[healthy], 1 - FALSE_SHARE, weights=test.weights[healthy], method="inverted_cdf")
    return float((log_odds[test.faulty] > threshold).mean())


if __name__ == "__main__":
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name, share in zip(REMOVALS, pool.map(found, REMOVALS.values()), strict=True):
            print(f"without {name:18} {share:.3f}", flush=True)
