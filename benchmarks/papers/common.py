"""The data, and the way that figures are printed."""

import numpy as np
import pandas as pd

from benchmarks.recordings import SHARED

SEEDS = (0, 1, 2)


def table(name):
    """The readings as (rows, columns), and which rows are labelled anomalous."""
    rows = pd.read_csv(SHARED / "data" / "papers" / f"{name}.csv.gz").to_numpy(float)
    return rows[:, :-1], rows[:, -1] > 0


def spread(figures):
    return f"{np.mean(figures):.3f} ± {np.std(figures):.3f}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def counted(truth, flagged):
    hits = np.sum(truth & flagged)
    return {
        "accuracy": np.mean(truth == flagged),
        "precision": hits / max(flagged.sum(), 1),
        "recall": hits / truth.sum(),
        "F1": 2 * hits / (truth.sum() + flagged.sum()),
    }
