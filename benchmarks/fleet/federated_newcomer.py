"""What a new node gains from the other sites: `python -m benchmarks.fleet.federated_newcomer [VARIANT]...`.

Each public site is the newcomer in turn, and the other four are the fleet. The newcomer has the first model that a
node trains, and is scored on planted incidents with no retraining. Only the forecaster is in the product.
"""

import argparse
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from benchmarks.accuracy import sites
from benchmarks.fleet.federated import federate, settings
from iotcad.cli.commands.federate import ROUNDS
from iotcad.detect.records import History
from iotcad.evaluate.run import rows
from iotcad.service.training.schedule import LEARN_FOR
from iotcad.train.pipeline import calibrated, clean, train
from iotcad.train.settings import TrainingSettings

SCORED = 2600  # rows; incidents are planted over twice as many, so that they do not overlap


@dataclass
class Newcomer:
    name: str

    @cached_property
    def site(self):
        return sites.load(self.name)

    @cached_property
    def history(self):
        return sites.on_grid(self.site.as_reported(self.site.readings), self.site.period)

    @cached_property
    def young(self):
        return self.model(LEARN_FOR, LEARN_FOR)

    @cached_property
    def mature(self):
        return self.model(sites.first_row(self.site), sites.first_row(self.site))

    @property
    def fleet(self):
        return [load(name) for name in sites.NAMES if name != self.name]

    def model(self, network_rows, limit_rows):
        trained, past = sites.fit(self.history, network_rows, pretrained=False), rows(self.history, 0, limit_rows)
        past = History(past.times, trained.sensors, past.values[:, np.isin(past.sensors, trained.sensors)])
        networks = trained.layout, trained.graph, trained.weights, trained.scaling
        return calibrated(clean(past, []), TrainingSettings(trained.period), *networks)

    def score(self, model, seed):
        start, period = self.site.readings.index[0], self.site.period
        end, last = (start + (LEARN_FOR + count) * period for count in (SCORED, 2 * SCORED))
        site = replace(self.site, readings=self.site.readings[:last], train_until=start + LEARN_FOR * period)
        data, incidents = sites.plant(site, seed)
        history = sites.on_grid(site.as_reported(data[:end]), period)
        alarms = sites.start(history, LEARN_FOR).serve(model)
        return sites.score(site, [it for it in incidents if it.start < end], alarms, history)


load = cache(Newcomer)


def ordinary(model, check):
    """(sensors,): a measure's extreme, in units of the least size that means anything."""
    return np.maximum(model.usual[check].extreme / model.statistics.floor, 1e-3)


def scaled(model, factor):
    """The model with what is usual for each measure multiplied by `factor(measure)`."""
    usual = {
        check: replace(known, high=known.high * factor(check), extreme=known.extreme * factor(check))
        for check, known in model.usual.items()
    }
    return replace(model, usual=usual)


def forecaster(node, rounds):
    """The product: the fleet trains one network, and the newcomer starts from it."""
    shared = federate([rows(it.history, 0, sites.first_row(it.site)) for it in node.fleet], rounds=rounds)[0]
    past = rows(node.history, 0, LEARN_FOR)
    return train(past, [], settings(past), fleet=shared)


def limit_growth(node, share):
    """Each check's limits are multiplied by how much they grew at the other sites, from the first model to the last."""

    def growth(site, check):
        common = [name for name in site.young.sensors if name in site.mature.sensors]
        young, mature = (ordinary(it, check)[list(map(it.sensors.index, common))] for it in (site.young, site.mature))
        return np.quantile(mature / young, share)

    return scaled(node.young, lambda check: np.median([growth(site, check) for site in node.fleet]))


def limit_prior(node, combine):
    """Each limit is combined with the fleet's median for its check, in scale-free units."""

    def factor(check):
        own, usual = (
            ordinary(node.young, check),
            np.median([np.median(ordinary(it.mature, check)) for it in node.fleet]),
        )
        return combine(own, usual) / own

    return scaled(node.young, factor)


VARIANTS = {
    "alone": lambda node: node.young,
    "forecaster": partial(forecaster, rounds=ROUNDS),
    "forecaster-50-rounds": partial(forecaster, rounds=50),
    "growth-median": partial(limit_growth, share=0.5),
    "growth-upper": partial(limit_growth, share=0.9),
    "prior-floor": partial(limit_prior, combine=np.maximum),
    "prior-mean": partial(limit_prior, combine=lambda own, usual: np.sqrt(own * usual)),
    # Two controls that use no fleet. The second has seen the scored rows, so no shared network should do better.
    "limits-doubled": lambda node: scaled(node.young, lambda check: 2),
    "own-later-network": lambda node: node.model(sites.first_row(node.site), LEARN_FOR),
}


def main(variants, seeds):
    for variant in variants:
        totals = {}
        for node in map(load, sites.NAMES):
            model = VARIANTS[variant](node)
            totals[node.name] = sum((node.score(model, seed) for seed in seeds), sites.Tally())
        total = sum(totals.values(), sites.Tally())
        print(sites.line(f"{variant}: {len(total.outcomes)} incidents", total, ("precision", "recall", "f1")), end="  ")
        each = (f"{name} {it.figures()['f1']:.2f}/{len(it.false)}" for name, it in totals.items())
        print(f"false {len(total.false)}; F1/false:", *each, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variants", nargs="*", default=VARIANTS, help=", ".join(VARIANTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=sites.SEEDS[:1])
    given = parser.parse_args()
    main(given.variants, given.seeds)
