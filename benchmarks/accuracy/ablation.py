"""What each mechanism adds on each suite, beside simple baselines."""

from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import loop, sites, variants
from iotcad.detect.findings import finder
from iotcad.detect.models.forecast import Forecaster
from iotcad.detect.models.windows import ANSWERS, HORIZONS
from iotcad.train import virtual

fit_virtual_sensors = virtual.fit


def repeat_last_value(forecaster, windows):
    return np.zeros((*windows.shape[:2], len(HORIZONS), ANSWERS), np.float32)


def fit_without_predictors(values, spread, peers):
    with patch.multiple(virtual, LEVEL_RIDGE=1e6, CHANGE_RIDGE=1e6):
        return fit_virtual_sensors(values, spread, peers)


REMOVALS = {
    "no network": (Forecaster, "__call__", repeat_last_value),
    "no virtual sensors": (virtual, "fit", fit_without_predictors),
    "no consensus": (finder, "strongest_event", lambda *_: None),
}
SETTINGS = {
    "iotcad": {},
    "the paper's method": {"method": "paper"},
}
BASELINES = ("level limits", "jump limits", "one-class SVM")


def detect(name, case, untouched, history, first):
    if name in BASELINES:
        return sites.verdicts(variants.VARIANTS[name](history, first)(history), history)
    if name in REMOVALS:
        with patch.object(*REMOVALS[name]):
            return loop.detect(case, untouched, history, first)
    return loop.detect(case, untouched, history, first, **SETTINGS[name])


if __name__ == "__main__":
    parser, names = loop.arguments(__doc__), [*SETTINGS, *REMOVALS, *BASELINES]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    given = parser.parse_args()
    for variant in given.only:
        print(variant, flush=True)
        loop.report(loop.cases(given.words, given.seeds), partial(loop.score, detector=partial(detect, variant)), False)
