"""Naive Bayes and the Mahalanobis score as detectors beside the default, as `iotcad evaluate --labels` scores them.

Each recording's first half is trained on, with its labels, and the second half is scored by rows.
"""

from dataclasses import replace

import pandas as pd

from benchmarks.accuracy import sites
from benchmarks.papers.common import SHARED, header, row
from iotcad.detect.playback import rows
from iotcad.detect.records import Settings
from iotcad.evaluate.scoring import score_rows
from iotcad.evaluate.trial import Trial
from iotcad.train.cluster_tests import with_labelled_test
from iotcad.train.settings import TrainingSettings

PROCESS = SHARED / "data" / "process"
SKAB_RUNS = 8  # of valve1, which follow each other without a break
THETAS = (2.0, 0.5)


def recordings():
    runs = [pd.read_csv(PROCESS / "skab" / "valve1" / f"{it}.csv", sep=";", index_col=0) for it in range(SKAB_RUNS)]
    skab = pd.concat(runs).drop(columns="changepoint")
    yield "SKAB", skab, skab.pop("anomaly").to_numpy() > 0, "1s"
    batadal = pd.read_csv(PROCESS / "batadal_attacks.csv.gz", index_col=0)
    yield "BATADAL", batadal, batadal.pop("ATT_FLAG").to_numpy() > 0, "1h"


def main():
    header("recording", "detector", "θ", "caught", "false alarms", "precision", "recall", "F1")
    for name, table, labels, period in recordings():
        history = sites.on_grid(table.set_axis(pd.date_range("2020", periods=len(table), freq=period)), period)
        first, settings = len(labels) // 2, TrainingSettings(pd.Timedelta(period).total_seconds())
        default = Trial(history, first, [], Settings(settings.period), settings).train(lambda *_: None, labels)
        models = {("default", ""): default}
        for key in ((judge, theta) for judge in ("naive-bayes", "f-theta") for theta in THETAS):
            chosen = replace(settings, judge=key[0], theta=key[1])
            models[key] = with_labelled_test(default, rows(history, 0, first), labels[:first], chosen)
        for key, model in models.items():
            it = score_rows(labels, sites.alarms(history, first, model), first)
            figures = (f"{figure:.2f}" for figure in (it.precision, it.recall, it.f1))
            row(name, *key, f"{it.caught} of {it.incidents}", it.false_alarms, *figures)


if __name__ == "__main__":
    main()
