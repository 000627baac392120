"""What the network, the clusters and consensus each add, beside simple baselines."""

import sys

from benchmarks.accuracy import sites
from benchmarks.accuracy.variants import VARIANTS


def main(names):
    totals = dict.fromkeys(names, sites.Tally())
    for site in map(sites.load, sites.NAMES):
        plantings = [sites.plant(site, seed) for seed in sites.SEEDS]
        for name in names:
            judge = VARIANTS[name](sites.on_grid(site.readings, site.period), sites.first_row(site))
            tally = sites.Tally()
            for data, incidents in plantings:
                history = sites.on_grid(data, site.period)
                tally += sites.score(site, incidents, judge(history), history)
            totals[name] += tally
            print(sites.line(f"{site.name}, {name}", tally), flush=True)
    for name, tally in totals.items():
        print(sites.line(f"all, {name}", tally, ("precision", "recall", "f1", "diagnosis", "repeats")))


if __name__ == "__main__":
    main(sys.argv[1:] or list(VARIANTS))
