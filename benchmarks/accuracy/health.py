"""How honest the intervals of `iotcad health` are, and whether a creeping sensor leads the list.

`python -m benchmarks.accuracy.health CORPUS [--sites tuning|held-out|all]`. The settings were chosen on every second
site in alphabetical order, the tuning sites. A creep starts halfway through a recording, and rises evenly to --size
standard deviations of its sensor. Each measurement takes one in turn, up to --creeps a site, whether it has peers or
not. The simple baseline compares a sensor's last three days with its own first days, and ignores its peers.
"""

import argparse
import json
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from iotcad.detect.health.assess import DEFAULTS, assess
from iotcad.detect.health.days import hourly
from iotcad.detect.records import History, Role, Sensor


def load(manifest):
    """A site's hourly means, and its sensors with their roles."""
    frame = pd.read_csv(manifest.with_suffix(".csv.gz"), index_col=0, parse_dates=True)
    roles = json.loads(manifest.read_text())["roles"]
    sensors = [Sensor(name, role=Role(roles.get(name, "measurement"))) for name in frame]
    times = frame.index.as_unit("s").asi8.astype(float)
    return hourly(History(times, tuple(frame), frame.to_numpy(float))), sensors


def by_peers(history, sensors, settings=DEFAULTS):
    """(sensor, low, high) for each sensor that has an interval, the worst first."""
    found = assess(history, sensors, settings=settings)
    return [(health.sensor, health.bias_low, health.bias_high) for health in found if health.bias is not None]


def by_own_past(history, sensors):
    days = pd.DataFrame(history.values, columns=history.sensors).groupby(np.arange(len(history.times)) // 24).median()
    days = days[[sensor.name for sensor in sensors if sensor.role is Role.MEASUREMENT]]
    first = days[: min(round(DEFAULTS.baseline_share * len(days)), DEFAULTS.baseline_days)]
    bias, margin = days[-3:].median() - first.mean(), 2 * first.std()
    sizes = (bias.abs() / margin.where(margin > 0)).dropna().sort_values(ascending=False)
    return [(name, bias[name] - margin[name], bias[name] + margin[name]) for name in sizes.index]


def trials(history, sensors, method, size, creeps):
    """Lists of outcomes, by figure. Widths are in each sensor's standard deviations."""
    outcomes, random = defaultdict(list), np.random.default_rng(0)
    spread = dict(zip(history.sensors, pd.DataFrame(history.values).std(), strict=True))
    measured = [sensor.name for sensor in sensors if sensor.role is Role.MEASUREMENT]
    untouched = {name: (low, high) for name, low, high in method(history, sensors)}
    outcomes["has an interval"] = [name in untouched for name in measured]
    for name, (low, high) in untouched.items():
        outcomes["holds 0"].append(low <= 0 <= high)
        outcomes["width"].append((high - low) / spread[name])
    ramp = np.linspace(-1, 1, len(history.times)).clip(0)
    for name in random.permutation(measured)[:creeps]:
        bias, values = size * spread[name] * random.choice([-1, 1]), history.values.copy()
        values[:, history.sensors.index(name)] += bias * ramp
        listed = method(replace(history, values=values), sensors)
        first = bool(listed) and listed[0][0] == name
        outcomes["first, of all"].append(first)
        for _, low, high in (row for row in listed if row[0] == name):
            outcomes["holds the bias"].append(low <= bias <= high)
            outcomes["width with a creep"].append((high - low) / spread[name])
            outcomes["first, of those with an interval"].append(first)
    return outcomes


def summary(sites, method, size, creeps):
    pooled = defaultdict(list)
    for history, sensors in sites:
        for figure, outcomes in trials(history, sensors, method, size, creeps).items():
            pooled[figure] += outcomes
    return {
        figure: f"{np.median(outcomes):.2f}" if "width" in figure else f"{np.mean(outcomes):.2f} of {len(outcomes)}"
        for figure, outcomes in pooled.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of NAME.json and NAME.csv.gz")
    parser.add_argument("--sites", choices=["tuning", "held-out", "all"], default="held-out")
    parser.add_argument("--size", type=float, nargs="+", default=[1.0, 2.0, 4.0])
    parser.add_argument("--creeps", type=int, default=5)
    args = parser.parse_args()
    chosen = {"tuning": slice(0, None, 2), "held-out": slice(1, None, 2), "all": slice(None)}[args.sites]
    sites = [load(manifest) for manifest in sorted(args.corpus.glob("*.json"))[chosen]]
    for size in args.size:
        methods = {"health": by_peers, "own past": by_own_past}
        table = {name: summary(sites, method, size, args.creeps) for name, method in methods.items()}
        print(f"A creep to {size:g} standard deviations, on {len(sites)} sites", pd.DataFrame(table), "", sep="\n")


if __name__ == "__main__":
    main()
