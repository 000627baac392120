"""Scores every suite in one process, in a few minutes: `python -m benchmarks.accuracy.loop [SUITE | RECORDING]...`.

Each case is a replay with the weights that have not seen its recording. The readings are put on the grid first, and no
file is read or process started, so that a caller can patch the detector and its training.
"""

import argparse
import json
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.accuracy import held_out, sites
from iotcad.config import Config
from iotcad.config.training import ModelConfig
from iotcad.context.association import CLUSTERINGS
from iotcad.detect.records import Sensor
from iotcad.ingest.files.recording import Recording
from iotcad.ingest.files.spool import Sorter
from iotcad.ingest.grid import ReadingArrays
from iotcad.service.replay import replay
from iotcad.service.training import schedule
from iotcad.service.training.in_process import InProcess

SUITES = ("real", "incidents", "lasting", "quiet", "corpus")
DEFAULT_CLUSTERING = ModelConfig().clustering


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


def detect(case, untouched, history, first, sensitivity=1.0, clustering=DEFAULT_CLUSTERING, method="default"):
    """The verdicts of a replay, as they stand at its end."""
    held_out.use(case.name)
    period, model = float(history.times[1] - history.times[0]), {"clustering": clustering, "method": method}
    config = Config.model_validate({"period": period, "sensitivity": sensitivity, "model": model})
    train_until = None if case.suite == "quiet" else float(history.times[first - 1])
    rows, columns = np.nonzero(np.isfinite(history.values))
    with closing(Sorter()) as sorter, TemporaryDirectory() as state:
        sorter.add(ReadingArrays(history.times[rows], columns, history.values[rows, columns]))
        recording = Recording(sorter, [Sensor(name) for name in history.sensors], [], [])
        summary = replay(recording, Path(state), config, train_until, trainer=InProcess())
    return [sites.verdict(incident) for incident in summary.incidents]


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
