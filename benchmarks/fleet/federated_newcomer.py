"""What a new node gains from the other sites: `python -m benchmarks.fleet.federated_newcomer [VARIANT]...`.

Each public site is the newcomer in turn, and the other four are the fleet. The newcomer has the first model that a
node trains, and is scored on planted incidents with no retraining.
"""

import argparse
from dataclasses import dataclass, replace
from functools import cache, cached_property

from benchmarks.accuracy import sites
from benchmarks.fleet.federated import federate, settings
from iotcad.cli.commands.federate import ROUNDS
from iotcad.detect.playback import rows
from iotcad.service.training.schedule import LEARN_FOR
from iotcad.train.pipeline import train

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

    @property
    def fleet(self):
        return [load(name) for name in sites.NAMES if name != self.name]

    def score(self, model, seed):
        start, period = self.site.readings.index[0], self.site.period
        end, last = (start + (LEARN_FOR + count) * period for count in (SCORED, 2 * SCORED))
        site = replace(self.site, readings=self.site.readings[:last], train_until=start + LEARN_FOR * period)
        data, incidents = sites.plant(site, seed)
        history = sites.on_grid(site.as_reported(data[:end]), period)
        alarms = sites.alarms(history, LEARN_FOR, model)
        return sites.score(site, [it for it in incidents if it.start < end], alarms, history)


load = cache(Newcomer)


def from_fleet(node):
    """The fleet trains one network, and the newcomer starts from it."""
    shared = federate([rows(it.history, 0, sites.first_row(it.site)) for it in node.fleet], rounds=ROUNDS)[0]
    past = rows(node.history, 0, LEARN_FOR)
    return train(past, [], settings(past), fleet=shared)


def from_scratch(node):
    return sites.fit(node.history, LEARN_FOR, pretrained=False)


VARIANTS = {"from-scratch": from_scratch, "from-fleet": from_fleet}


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
