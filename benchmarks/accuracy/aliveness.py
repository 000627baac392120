"""The paper's aliveness test, on the house: `python -m benchmarks.accuracy.aliveness`.

The change comes as training ends and lasts. An update is made three days later, from what the node would then have
learned from, and everything is scored from there on. With no update, the change is never taken as normal.
"""

import math
from dataclasses import replace

import pandas as pd

from benchmarks.accuracy import held_out, sites
from iotcad.detect.incidents.normal import blank, is_learned, rebase
from iotcad.detect.records import History
from iotcad.evaluate.run import alarms

UPDATE_AFTER = pd.Timedelta(days=3)
REMOVED = "laundry.humidity"


def warmer(degrees):
    def change(data, since):
        data.loc[data.index > since, data.filter(like="temperature").columns] += degrees
        return data

    return change


CHANGES = {
    "no change": lambda data, since: data,
    "+5 °C": warmer(5),
    "+15 °C": warmer(15),
    "one sensor removed": lambda data, since: data.drop(columns=REMOVED),
}


def learnable(run):
    history = History(run.history.times[: run.row], run.history.sensors, run.history.values[: run.row].copy())
    blank(history, [it for it in run.incidents.values() if not is_learned(it)])
    rebase(history, run.incidents.values())
    return history


def main():
    held_out.use("house")
    site = sites.load("house")
    scored = replace(site, train_until=site.train_until + UPDATE_AFTER)
    first, update_row = sites.first_row(site), sites.first_row(scored)
    before = sites.fit(sites.on_grid(site.readings, site.period), first)
    plantings = [sites.plant(scored, seed) for seed in sites.SEEDS]
    for name, change in CHANGES.items():
        for update in ("none",) if name == "no change" else ("none", "partial", "full"):
            tally, model = sites.Tally(), before if update == "none" else None
            for data, incidents in plantings:
                history = sites.on_grid(change(data.copy(), site.train_until), site.period)
                run = sites.start(history, first, new_normal_after=math.inf if update == "none" else None)
                run.serve(before, update_row)
                # Nothing is planted before the update, so one serves every seed.
                model = model or sites.fit(learnable(run), previous=before, partial=update == "partial")
                visible = [one for one in incidents if set(one.sensors) & set(history.sensors)]
                tally += sites.score(scored, visible, alarms(run, model), history)
            print(sites.line(f"{name}, update: {update}", tally, ("precision", "recall", "idle_alarm")), flush=True)


if __name__ == "__main__":
    main()
