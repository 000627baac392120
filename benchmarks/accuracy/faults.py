"""Fault names and estimates. The one argument is the folder that the scorer's `--keep` left."""

import ast
import json
import sqlite3
import sys
from collections import Counter, defaultdict
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import sites

RIGHT_NAME = {"replay": "inconsistent"}  # otherwise, the planted shape's own


def _table(db, query, times):
    table = pd.read_sql(query, db)
    return table.assign(**{name: pd.to_datetime(table[name], format="ISO8601").dt.tz_localize(None) for name in times})


def main(folder):
    names, errors = Counter(), defaultdict(lambda: np.zeros(2))
    for run in sorted(folder.iterdir()):
        site = sites.load(run.name.rsplit("-", 1)[0])
        with closing(sqlite3.connect(run / "state" / "iotcad.db")) as db:
            verdicts = _table(
                db, "select sensors, fault, detected_at from verdicts order by detected_at", ["detected_at"]
            )
            estimates = _table(db, "select * from estimates", ["time"])
        scales = site.scales()
        for planted in (
            pd.read_csv(run / "incidents.csv", parse_dates=["start", "end"]).query("kind == 'SDA'").itertuples()
        ):
            (sensor,) = ast.literal_eval(planted.sensors)
            in_time = verdicts.detected_at.between(planted.start, max(planted.end, planted.start + 15 * site.period))
            hits = verdicts[in_time & verdicts.sensors.map(lambda text, sensor=sensor: sensor in json.loads(text))]
            if hits.empty:
                continue
            names[planted.shape, hits.fault.iloc[0]] += 1
            # Only estimates from the verdict on count: earlier ones were worked out in hindsight.
            truth = site.readings[sensor][hits.detected_at.iloc[0] : planted.end]
            held = site.readings[sensor][: planted.start - site.period].dropna().iloc[-1]
            ours = estimates[estimates.sensor == sensor].set_index("time")["value"].reindex(truth.index)
            known = (ours - truth).dropna()
            errors[site.name] += (
                known.abs().sum() / scales[sensor],
                (held - truth[known.index]).abs().sum() / scales[sensor],
            )
    right = sum(count for (shape, fault), count in names.items() if fault == RIGHT_NAME.get(shape, shape))
    commonest = max(sum(n for (shape, _), n in names.items() if shape == one) for one, _ in names)
    print(f"named rightly: {right} of {names.total()} ({right / names.total():.1%}); one name for all: {commonest}")
    print("wrong:", {key: count for key, count in names.items() if key[1] != RIGHT_NAME.get(key[0], key[0])})
    for name, (ours, held) in errors.items():
        print(f"{name}: the estimate's error is {ours / held:.2f} of that of holding the last good value")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
