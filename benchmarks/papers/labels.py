"""Do labels help? The office's first half is labelled from the planted truth, and the second judged with each judge.

The networks and the limits stay as they were, so that any difference is the judge's.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from benchmarks.papers import planted
from benchmarks.papers.common import header, row
from iotcad.train.judging import Lesson, with_judge
from iotcad.train.recipe import Recipe

JUDGES = ("naive-bayes", "f-theta")


def halves(site, model, seed, sensitivity):
    """Yields each judge's name, its note, and its tally on the second half."""
    readings, truth = planted.plant(site, seed)
    rows = planted.history(site, readings)
    early, late = truth[: len(truth) // 2], truth[len(truth) // 2 :]
    start, middle = (planted.row_after(rows, moment) for moment in (site.train_until, late[0].start - site.period))
    first, _ = planted.watch(model, rows, start, middle, sensitivity)
    false = planted.score(site, early, first).false
    lessons = [
        Lesson(one.memo["errors"], planted.verdict(site, one) not in false) for one in first if "errors" in one.memo
    ]
    plain = planted.score(site, late, planted.watch(model, rows, middle, None, sensitivity)[0])
    yield "none", "", plain
    for name in JUDGES:
        taught = with_judge(model, lessons, Recipe(model.period, judge=name))
        found = taught.judge and planted.watch(taught, rows, middle, None, sensitivity)[0]
        yield name, taught.note, planted.score(site, late, found) if taught.judge else plain


def main(seeds, sensitivity, keep):
    site, totals = planted.load("office"), defaultdict(planted.Tally)
    model = replace(planted.trained(site, "lstm", keep), textures=None)

    def show(seed, name, tally, note=""):
        found = f"{sum(outcome[1] for outcome in tally.outcomes)} of {len(tally.outcomes)}"
        figures = tally.figures()
        row(seed, name, len(tally.false), found, f"{figures['recall']:.3f}", figures["delay"], note)

    header("seed", "judge", "false alarms", "found", "recall", "delay", f"sensitivity {sensitivity}")
    for seed in seeds:
        for name, note, tally in halves(site, model, seed, sensitivity):
            show(seed, name, tally, note)
            totals[name] += tally
    for name, tally in totals.items():
        show("all", name, tally)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3], help="of the planted incidents")
    parser.add_argument("--sensitivity", type=float, default=1.0)
    parser.add_argument("--keep", type=Path, help="keep the model in this folder, or use the one that it holds")
    main(**vars(parser.parse_args()))
