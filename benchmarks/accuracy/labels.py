"""Do labels help? The office's first half is labelled from the planted truth, and the second judged with each judge.

The networks and the limits stay as they were, so that any difference is the judge's.
"""

import argparse
from collections import defaultdict

from benchmarks.accuracy import sites
from iotcad.train.finding_filter import LabelledFinding, with_finding_classifier
from iotcad.train.recipe import Recipe

JUDGES = ("naive-bayes", "f-theta")


def halves(site, model, seed, sensitivity):
    """Yields each judge's name, its note, and its tally on the second half."""
    data, truth = sites.plant(site, seed)
    history = sites.on_grid(data, site.period)
    early, late = truth[: len(truth) // 2], truth[len(truth) // 2 :]
    middle = int(history.times.searchsorted(late[0].start.timestamp()))
    run = sites.start(history, sites.first_row(site), sensitivity=sensitivity)
    verdicts = sites.verdicts(run.judge(model, middle), history)
    false = sites.judge(site, early, verdicts).false
    lessons = [
        LabelledFinding(incident.memo["errors"], verdict not in false)
        for incident, verdict in zip(run.incidents.values(), verdicts, strict=True)
        if "errors" in incident.memo
    ]

    def second_half(serving):
        return sites.score(site, late, sites.start(history, middle, sensitivity=sensitivity).judge(serving), history)

    yield "none", "", (plain := second_half(model))
    for name in JUDGES:
        taught = with_finding_classifier(model, lessons, Recipe(model.period, judge=name))
        yield name, taught.note, second_half(taught) if taught.finding_classifier else plain


def show(name, tally, note=""):
    print(sites.line(name, tally, ("recall", "delay")), f"false alarms {len(tally.false)}", note, sep="  ", flush=True)


def main(seeds, sensitivities):
    site = sites.load("office")
    model = sites.fit(sites.on_grid(site.readings, site.period), sites.first_row(site))
    for sensitivity in sensitivities:
        totals = defaultdict(sites.Tally)
        for seed in seeds:
            for name, note, tally in halves(site, model, seed, sensitivity):
                show(f"seed {seed}, {name}", tally, note)
                totals[name] += tally
        for name, tally in totals.items():
            show(f"sensitivity {sensitivity}, {name}", tally)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=[4, 5, 6], help="of the planted incidents")
    parser.add_argument("--sensitivities", nargs="+", type=float, default=[1.0, 2.0])
    main(**vars(parser.parse_args()))
