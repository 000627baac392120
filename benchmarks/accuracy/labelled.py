"""Real labelled anomalies, SKAB and BATADAL, by their publishers' protocols: `python -m benchmarks.accuracy.labelled`.

Each data set has one setting, its `sensitivity`. It was chosen on one part, and the other part is reported too.
"""

import numpy as np
import pandas as pd

from benchmarks.accuracy import sites
from iotcad.evaluate.baselines import BASELINES
from iotcad.evaluate.run import Alarm
from iotcad.evaluate.scoring import score_rows

PROCESS = sites.SHARED / "data" / "process"
SKAB_TRAINING_ROWS = 400
SKAB_SENSITIVITIES, SKAB_MOST_FALSE = (0.8, 0.9, 1, 1.1, 1.25, 1.5), 0.135
BATADAL_SENSITIVITIES = (1, 3, 10, 30)
BATADAL_CHOICE = "2016-10-20"  # the setting is chosen on the three incidents before this


def detectors(data, first, sensitivities):
    """For each detector, the rows from `first` on that it calls anomalous. The rows are taken as evenly spaced."""
    history = sites.on_grid(data, data.index[1] - data.index[0])
    model = sites.fit(history, first)
    found = {value: sites.start(history, first, sensitivity=value).serve(model) for value in sensitivities}
    found |= {name: baseline(history, first) for name, baseline in BASELINES.items()}
    called = {name: np.zeros(len(data), bool) for name in found}
    for name, alarms in found.items():
        for alarm in alarms:
            called[name][alarm.raised : alarm.ended] = True
    return pd.DataFrame({name: rows[first:] for name, rows in called.items()} | {"always alarming": True})


def rate(called, labels):
    spans = np.flatnonzero(np.diff(called.to_numpy(), prepend=False, append=False)).reshape(-1, 2)
    return score_rows(labels.to_numpy(), [Alarm(frozenset(), *span) for span in spans], 0)


def report(title, table, labels, choosing, merit, describe):
    """Chooses the sensitivity with the most `merit` on the rows of `choosing`."""
    tried = [name for name in table if not isinstance(name, str)]
    best = max(tried, key=lambda value: merit(rate(table[value][choosing], labels[choosing])))
    print(f"{title}: sensitivity {best} was chosen")
    for name in table:
        parts = {"all": slice(None), "held-out part": ~choosing}
        figures = "; ".join(
            f"{part}: {describe(rate(table[name][rows], labels[rows]))}" for part, rows in parts.items()
        )
        print(f"  {name!s:16}{'*' if name == best else ' '} {figures}", flush=True)


def skab():
    tables = []
    for number, path in enumerate(sorted(PROCESS.glob("skab/*/*.csv"))):
        data = pd.read_csv(path, sep=";", index_col=0).drop(columns="changepoint")
        data.index = pd.date_range("2020-01-01", periods=len(data), freq="1s")
        labels = data.pop("anomaly").to_numpy()[SKAB_TRAINING_ROWS:] > 0
        table = detectors(data, SKAB_TRAINING_ROWS, SKAB_SENSITIVITIES)
        tables.append(table.assign(label=labels, choosing=number % 2 == 0))
    table = pd.concat(tables, ignore_index=True)
    report(
        "SKAB",
        table,
        table.pop("label"),
        table.pop("choosing"),
        lambda it: it.f1 - (it.false_alarm_rate > SKAB_MOST_FALSE),
        lambda it: f"F1 {it.f1:.3f} at {it.false_alarm_rate:.1%} false alarms",
    )


def batadal():
    normal, attacks = (pd.read_csv(PROCESS / f"batadal_{name}.csv.gz", index_col=0) for name in ("normal", "attacks"))
    dates = pd.to_datetime(attacks.index, format="%d/%m/%y %H")
    labels = pd.Series(attacks.ATT_FLAG.to_numpy() == 1)
    # The judged file has two decimals, so the normal year is rounded to match. An empty stretch lies between them.
    normal = normal.round(2).set_axis(
        pd.date_range(end=dates[0] - pd.Timedelta(days=30), periods=len(normal), freq="h")
    )
    data = pd.concat([normal, attacks.set_axis(dates)]).drop(columns="ATT_FLAG").asfreq("h")

    def merit(it):
        return (1 - it.mean_delay_share + (it.recall + 1 - it.false_alarm_rate) / 2) / 2

    table = detectors(data, len(data) - len(attacks), BATADAL_SENSITIVITIES)
    report("BATADAL", table, labels, pd.Series(dates < BATADAL_CHOICE), merit, lambda it: f"score {merit(it):.3f}")


if __name__ == "__main__":
    skab()
    batadal()
