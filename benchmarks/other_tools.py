"""Flags a recording with another tool: `python other_tools.py river|saqc READINGS.csv TRAIN_UNTIL FLAGS.npy`.

comparison.py runs it in an environment without iotcad. The flags are (rows, sensors): 0, ANOMALOUS or MISSING. Each
tool has its own defaults, and limits that are taken from the rows up to TRAIN_UNTIL. None is tuned on the labels.
"""

import sys

import numpy as np
import pandas as pd

ANOMALOUS, MISSING = 1, 2
SPARE = 0.25  # of the range seen in training, allowed beyond either end of it
ORDINARY = 0.999  # the quantile of the trees' scores in training, above which a reading is flagged
LEAST_FLAT_ROWS = 12


def bounds(past):
    spare = SPARE * (past.max() - past.min()) or 1.0
    return float(past.min() - spare), float(past.max() + spare)


def river(series, until):
    """Half-space trees on one sensor's value and its change. They score each reading, and then learn it."""
    from river.anomaly import HalfSpaceTrees

    features = pd.DataFrame({"value": series, "change": series.dropna().diff()}).dropna()
    trees = HalfSpaceTrees(limits={name: bounds(features[name][:until]) for name in features}, seed=0)
    scores = []
    for reading in features.to_dict("records"):
        scores.append(trees.score_one(reading))
        trees.learn_one(reading)
    scores = pd.Series(scores, features.index)
    flagged = scores > scores[:until].iloc[trees.window_size :].quantile(ORDINARY)
    return ANOMALOUS * flagged.reindex(series.index, fill_value=False)


def saqc(series, until):
    """Gaps, the range, a flat line twice as long as any in training, and local outliers. It sees the future too."""
    from saqc import SaQC

    past = series[:until].dropna()
    flat_rows = max(2 * int(past.diff().ne(0).cumsum().value_counts().max()), LEAST_FLAT_ROWS)
    checked = SaQC(series.to_frame("x")).flagRange("x", *bounds(past)).flagUniLOF("x")
    checked = checked.flagConstants("x", window=flat_rows, min_periods=flat_rows)
    return np.where(series.isna(), MISSING, ANOMALOUS * (checked.flags["x"] > 0))


if __name__ == "__main__":
    tool, readings, train_until, target = sys.argv[1:]
    table, flag = pd.read_csv(readings, index_col=0, parse_dates=True), {"river": river, "saqc": saqc}[tool]
    np.save(target, np.column_stack([flag(table[name], pd.Timestamp(train_until)) for name in table]))
