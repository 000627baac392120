"""Scores every suite in one process, in a few minutes: `python -m benchmarks.accuracy.loop [SUITE | RECORDING]...`.

The models are trained on a replay's schedule, and each recording gets the weights that have not seen it. No file or
database is involved, so the figures are close to those of the independent scorers, but not the same.
"""

import argparse
import json
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from benchmarks.accuracy import held_out, sites
from iotcad.config.training import ModelConfig
from iotcad.context.association import CLUSTERINGS
from iotcad.detect import normal
from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.playback import rows
from iotcad.detect.records import History, Sensor, Settings
from iotcad.service.training import schedule
from iotcad.train import pipeline
from iotcad.train.settings import TrainingSettings

SUITES = ("real", "incidents", "lasting", "quiet", "corpus")
DEFAULT_CLUSTERING = ModelConfig().clustering
OPERATOR_ROWS = 64  # between two of an operator's looks at the log


@dataclass(frozen=True)
class Case:
    suite: str
    name: str
    seed: int = 0

    def load(self):
        """The untouched history, the one to judge, the row of the first training, and a scorer of verdicts."""
        if self.suite == "real":
            folder = sites.SHARED / "data" / "real" / self.name
            facts = json.loads((folder / "facts.json").read_text())
            data = pd.read_csv(folder / "readings.csv.gz", index_col=0, parse_dates=True)
            history = sites.on_grid(
                data.resample(facts["period"], label="right", closed="right").mean(), facts["period"]
            )
            first = int(np.searchsorted(history.times, pd.Timestamp(facts["train_until"]).timestamp(), "right"))
            return history, history, first, partial(sites.real.judge, folder)
        if self.suite == "corpus":
            site = sites.corpus.Site.load(sites.corpus.CORPUS / f"{self.name}.json")
            (data, planted), period = site.plant(self.seed), site.facts["period"]
            grids = (frame.resample(period, label="right", closed="right").mean() for frame in (site.readings, data))
            untouched, history = (sites.on_grid(grid, period) for grid in grids)
            first = int(np.searchsorted(history.times, pd.Timestamp(site.facts["train_until"]).timestamp(), "right"))
            return untouched, history, first, partial(sites.corpus.judge, site, planted)
        site = sites.load(self.name)
        data, planted = sites.PLANTERS[self.suite](site, self.seed)
        untouched, history = (sites.on_grid(site.as_reported(it), site.period) for it in (site.readings, data))
        first = schedule.LEARN_FOR if self.suite == "quiet" else sites.first_row(site)
        site = replace(site, train_until=data.index[0]) if self.suite == "quiet" else site
        return untouched, history, first, lambda verdicts, notes: sites.judge(site, planted, verdicts)


def cases(words=(), seeds=(1,)):
    """All cases, or those of the suites and recordings that `words` name."""
    found = [Case("real", path.parent.name) for path in sorted(sites.SHARED.glob("data/real/*/facts.json"))]
    found += [Case(suite, name, seed) for suite in SUITES[1:3] for name in sites.NAMES for seed in seeds]
    found += [Case("quiet", name) for name in sites.NAMES]
    found += [Case("corpus", path.stem, seed) for path in sorted(sites.corpus.CORPUS.glob("*.json")) for seed in seeds]
    suites, names = set(words) & set(SUITES), set(words) - set(SUITES)
    return [it for it in found if (it.suite in suites or not suites) and (it.name in names or not names)]


def trainings(history, first):
    """For each row before which a replay would train, the row of the latest full training."""
    filled = np.isfinite(history.values).any(1).cumsum()
    found, last, full = {first: first}, first, first
    for row in range(first, len(filled)):
        if filled[row] - filled[max(row - schedule.HISTORY, 0)] < min(schedule.LEARN_FOR, first):
            continue
        if filled[row] >= 2 * filled[full] or row - full >= schedule.FULL_EVERY:
            found[row] = last = full = row
        elif row - last >= schedule.PARTIAL_EVERY and filled[row] > filled[last]:
            found[row], last = full, row
    return found


def train(past, incidents, previous, partial, **keys):
    past = History(past.times, past.sensors, past.values.copy())
    normal.blank(past, [incident for incident in incidents if not normal.is_learned(incident)])
    settings = TrainingSettings(float(past.times[1] - past.times[0]), **keys)
    return pipeline.train(past, [], settings, previous, partial, audited=previous is None)


def detect(
    case, untouched, history, first, sensitivity=1.0, clustering=DEFAULT_CLUSTERING, method="default", operator=None
):
    """iotcad's incidents, as they stand at the end. `operator` says of each that ends whether it was a false alarm."""
    sensors, incidents, false = [Sensor(name) for name in history.sensors], {}, {}
    settings = Settings(float(history.times[1] - history.times[0]), sensitivity)
    held_out.use(case.name)
    engine, due, model = Engine(settings, sensors), trainings(history, first), None
    edges = {0, *due, len(history.times), *(range(0, len(history.times), OPERATOR_ROWS) if operator else ())}
    for start, stop in pairwise(sorted(edges)):
        if start in due:
            past = rows(history, max(start - schedule.HISTORY, 0), start)
            real = [incident for incident in incidents.values() if incident.id not in false]
            model = train(past, real, model, due[start] != start, clustering=clustering, method=method)
            engine.adopt(model, start, rows(history, max(start - WARMUP_ROWS, 0), start))
        heard = start + np.flatnonzero(np.isfinite(history.values[start:stop]).any(1))
        changed = {
            incident.id: incident for incident in engine.run(history.times[heard], history.values[heard]).incidents
        }
        incidents |= changed
        if operator:
            ended = [incident for incident in changed.values() if incident.ended_at]
            false |= {incident.id: incident for incident in ended if operator(sites.verdict(incident))}
            engine.set_labels(false.values())
    return [sites.verdict(it) for it in incidents.values()]


def score(case, detector=detect):
    untouched, history, first, judge = case.load()
    return judge(detector(case, untouched, history, first), [])


def line(name, suite, results):
    if suite == "real":
        return sites.real.line(f"{name:36}", sum(results, Counter()))
    if suite == "corpus":
        return sites.corpus.line(f"{name:36}", sum(results, Counter()))
    keys = ("false", "blamed") if suite == "quiet" else ("precision", "recall", "f1", "diagnosis", "repeats", "blamed")
    return sites.line(name, sum(results, sites.Tally()), keys)


def report(chosen, work=score, each=True):
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        results = dict(zip(chosen, pool.map(work, chosen), strict=True))
    for suite in dict.fromkeys(it.suite for it in chosen):
        for name in dict.fromkeys(it.name for it in chosen if it.suite == suite and each):
            print(line(f"  {name}", suite, [results[it] for it in chosen if (it.suite, it.name) == (suite, name)]))
        print(line(suite, suite, [results[it] for it in chosen if it.suite == suite]), flush=True)


def arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("words", nargs="*", help=f"suites ({', '.join(SUITES)}) or recordings; all by default")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    return parser


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--sensitivity", type=float, default=1.0)
    parser.add_argument("--clustering", choices=CLUSTERINGS, default=DEFAULT_CLUSTERING)
    given = parser.parse_args()
    detector = partial(detect, sensitivity=given.sensitivity, clustering=given.clustering)
    report(cases(given.words, given.seeds), partial(score, detector=detector))
