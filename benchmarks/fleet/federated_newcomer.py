"""A new node with 360 rows of history, with the model of a fleet that has never seen its site, and without.

Each public site is the newcomer in turn. The other two are the fleet: three nodes, as the larger is cut in two.
"""

from collections import defaultdict
from dataclasses import replace

from benchmarks.accuracy import sites
from benchmarks.fleet.federated import federate, figures, model_error, recipe
from iotcad.evaluate.run import rows
from iotcad.train.pipeline import train

HISTORY, JUDGED = 360, 1440  # rows
SEEDS = (4, 5, 6, 7)  # of the planted incidents; no setting was chosen on these


def halves(history):
    middle = len(history.sensors) // 2
    parts = slice(middle), slice(middle, None)
    return [replace(history, sensors=history.sensors[part], values=history.values[:, part]) for part in parts]


def main():
    loaded = {name: sites.load(name) for name in sites.NAMES}
    whole = {name: sites.on_grid(site.readings, site.period) for name, site in loaded.items()}
    past = {name: rows(whole[name], 0, sites.first_row(site)) for name, site in loaded.items()}
    errors, tallies = defaultdict(dict), defaultdict(sites.Tally)
    for name, site in loaded.items():
        smaller, larger = sorted((past[other] for other in past if other != name), key=lambda one: len(one.sensors))
        fleet, first = federate([smaller, *halves(larger)])[0], len(past[name].times)
        young, end = rows(past[name], first - HISTORY, first), site.train_until + JUDGED * site.period
        planted = [sites.plant(site, seed) for seed in SEEDS]
        for label, shared in (("with", fleet), ("without", None)):
            model, tally = train(young, [], recipe(young), fleet=shared), sites.Tally()
            errors[label][name] = model_error(rows(whole[name], 0, first + JUDGED), first, model)
            for data, incidents in planted:
                history = sites.on_grid(data, site.period)
                begun = [incident for incident in incidents if incident.start < end]
                stop = max(first + JUDGED, first + int((max(it.end for it in begun) - site.train_until) / site.period))
                tally += sites.score(site, begun, sites.start(history, first).judge(model, stop), history)
            taken = f"{model.report.get('from_fleet', 0)} of {len(model.weights)} networks from the fleet"
            print(
                sites.line(f"{name}, {label}", tally), f"error {errors[label][name]:.1f}", taken, sep="  ", flush=True
            )
            tallies[label] += tally
    for label, tally in tallies.items():
        print(sites.line(f"{label}: {len(tally.outcomes)} incidents", tally), f"error  {figures(errors[label])}")


if __name__ == "__main__":
    main()
