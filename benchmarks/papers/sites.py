"""Every forecaster, and iForestFS on and off, on the three sites. One training each and no retrain; CPU times."""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks.papers import planted
from benchmarks.papers.common import header, row
from iotcad.train.forecasters import NAMES

FIGURES = ("precision", "recall", "f1", "diagnosis")


def compare(forecaster, seeds, keep):
    totals = {}
    for site in map(planted.load, planted.SITES):
        model = planted.trained(site, forecaster, keep)
        variants = {forecaster: replace(model, textures=None)}
        if forecaster == "lstm":
            variants["lstm, iforest"] = model
        for name, variant in variants.items():
            tally = planted.Tally()
            for seed in seeds:
                readings, truth = planted.plant(site, seed)
                rows = planted.history(site, readings)
                found, step = planted.watch(variant, rows, planted.row_after(rows, site.train_until))
                tally += planted.score(site, truth, found)
            costs = f"{model.report['skill']:.3f}", f"{model.report['seconds']:.0f}", f"{1000 * step:.2f}"
            row(name, site.name, *figures(tally), *costs)
            totals[name] = totals.get(name, planted.Tally()) + tally
    for name, tally in totals.items():
        row(name, f"all {len(tally.outcomes)} incidents", *figures(tally), "", "", "")


def figures(tally):
    return [f"{tally.figures()[name]:.3f}" for name in FIGURES]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forecasters", nargs="*", default=NAMES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1], help="of the planted incidents")
    parser.add_argument("--keep", type=Path, help="keep the models in this folder, and use those that it holds")
    given = parser.parse_args()
    header("model", "site", *FIGURES, "skill", "training, s", "step, ms")
    for name in given.forecasters:
        compare(name, given.seeds, given.keep)
