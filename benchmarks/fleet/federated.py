"""Top-k against dense FedAvg, with a node for each public site that is named, or for all.

The product's coordinator and nodes exchange Flower's real messages, but within one process; federated_live.py runs them
over the network. Everything is judged on the rows after each site's training part. With --serving, each site also
adopts each model and trains alone, and the three are scored on planted incidents, which takes much longer.
"""

import hashlib
import sys
import time
from collections import defaultdict

import numpy as np

from benchmarks.accuracy import sites
from iotcad.cli.commands.federate import FORECASTER, RHO, ROUNDS
from iotcad.detect.models.groups import Groups
from iotcad.detect.playback import rows
from iotcad.fleet.federated import dataset
from iotcad.fleet.federated.client import FederatedClient
from iotcad.fleet.federated.server import Coordinator, RunSettings
from iotcad.train.examples import examples, squared_errors
from iotcad.train.network import WINDOWS, network
from iotcad.train.pipeline import survey, train
from iotcad.train.settings import TrainingSettings
from tests.fleet.federated.grid import DirectGrid

JUDGED_ROWS = 300  # spread evenly, each with every sensor


def settings(history):
    return TrainingSettings(float(history.times[1] - history.times[0]))


def federate(histories, rho=RHO, rounds=ROUNDS):
    """The fleet's model, and the values and bytes of one update."""
    apps = [FederatedClient(dataset.of_history(past, [], settings(past))).app for past in histories]
    coordinator = Coordinator(DirectGrid(apps), RunSettings(FORECASTER, rounds, rho, patience=60), sys.exit)
    shared, tallies = coordinator.train(lambda *_: None), coordinator.statistics.values()
    used = sum(tally.used for tally in tallies)
    return shared, sum(tally.values for tally in tallies) / used, sum(tally.bytes for tally in tallies) / used


def error(history, first, scaling, forecaster, networks):
    """The RMSE from row `first` on, in per cent of that of repeating the last value. `networks`: (sensors, weights)."""
    judged, squares = np.linspace(first, len(history.times) - 1, JUDGED_ROWS).astype(int), 0
    for group, weights in networks:
        test = examples(history, scaling, group, judged)
        answers = network(forecaster, 0).predict(weights, test.windows.reshape(-1, *WINDOWS))
        squares += squared_errors(test.targets.reshape(len(answers), -1), answers)
    return 100 * np.sqrt(squares[0] / squares[1])


def model_error(history, first, model):
    columns = [history.sensors.index(name) for name in model.sensors]
    known = type(history)(history.times, model.sensors, history.values[:, columns])
    networks = zip(Groups(model.layout).groups, model.weights, strict=True)
    return error(known, first, model.scaling, model.forecaster, networks)


def checksum(shared):
    return hashlib.sha256(shared.weights.tobytes()).hexdigest()[:12]


def figures(errors):
    return "  ".join(f"{name} {one:.1f}" for name, one in errors.items()) + f"  mean {np.mean([*errors.values()]):.1f}"


def main(names, serving):
    loaded = {name: sites.load(name) for name in names}
    whole = {name: sites.on_grid(site.readings, site.period) for name, site in loaded.items()}
    past = {name: rows(whole[name], 0, sites.first_row(site)) for name, site in loaded.items()}
    scalings = {name: survey(one, [], settings(one))[1] for name, one in past.items()}
    fleets = {}
    for label, rho in (("top-k", RHO), ("dense", 100.0)):
        fleets[label], values, size = federate(past.values(), rho)
        shared, errors = fleets[label], {}
        for name, one in past.items():
            networks = [(list(range(len(one.sensors))), shared.weights)]
            errors[name] = error(whole[name], len(one.times), scalings[name], shared.forecaster, networks)
        print(f"{label}: {values:,.0f} values and {size:,.0f} bytes an update; weights {checksum(shared)}")
        print(f"{label}: error of the fleet's model  {figures(errors)}", flush=True)
    for label, fleet in (fleets | {"alone": None}).items() if serving else ():
        tally, errors, costs = sites.Tally(), {}, defaultdict(float)
        for name, site in loaded.items():
            first, began = len(past[name].times), time.process_time()
            model = train(past[name], [], settings(past[name]), fleet=fleet)
            costs["training, s"] += time.process_time() - began
            costs["networks"] += len(model.weights)
            costs["from the fleet"] += model.report.get("from_fleet", 0)
            errors[name] = model_error(whole[name], first, model)
            for seed in sites.SEEDS:
                data, incidents = sites.plant(site, seed)
                history, began = sites.on_grid(data, site.period), time.process_time()
                alarms = sites.alarms(history, first, model)
                share = len(loaded) * len(sites.SEEDS) * (len(history.times) - first)
                costs["a row, ms"] += 1000 * (time.process_time() - began) / share
                tally += sites.score(site, incidents, alarms, history)
        print(f"{label}: error of the serving models  {figures(errors)}")
        print(sites.line(f"{label}: {len(tally.outcomes)} incidents", tally))
        print(f"{label}: " + "; ".join(f"{key} {value:.3g}" for key, value in costs.items()), flush=True)


if __name__ == "__main__":
    main([it for it in sys.argv[1:] if it != "--serving"] or sites.NAMES, "--serving" in sys.argv[1:])
