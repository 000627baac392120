"""Every forecaster, and iForestFS on and off, on the planted sites. Times are CPU times."""

import sys
import time
from collections import defaultdict
from dataclasses import replace

from benchmarks.accuracy import sites
from iotcad.train.forecasters import NAMES


def compare(forecaster):
    totals = defaultdict(sites.Tally)
    for site in map(sites.load, sites.NAMES):
        first, began = sites.first_row(site), time.process_time()
        untouched = sites.on_grid(site.readings, site.period)
        model = sites.fit(untouched, first, forecaster=forecaster, iforest=forecaster == "lstm", pretrained=False)
        training = time.process_time() - began
        variants = {f"{forecaster}, iforest": model, forecaster: replace(model, sensor_forest=None)}
        for name, variant in variants.items() if model.sensor_forest else [(forecaster, model)]:
            tally = sites.Tally()
            for seed in sites.SEEDS:
                data, incidents = sites.plant(site, seed)
                history, began = sites.on_grid(data, site.period), time.process_time()
                alarms = sites.alarms(history, first, variant)
                step = (time.process_time() - began) / (len(history.times) - first)
                tally += sites.score(site, incidents, alarms, history)
            costs = f"skill {model.report['skill']:.2f}  training {training:.0f} s  step {1000 * step:.2f} ms"
            print(sites.line(f"{site.name}, {name}", tally), costs, sep="  ", flush=True)
            totals[name] += tally
    for name, tally in totals.items():
        print(sites.line(f"all, {name}", tally), flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        compare(name)
