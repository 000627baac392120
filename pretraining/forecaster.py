"""Trains the LSTM that ships with the package on variations of many sites. A node then fits only its last layer."""

from collections.abc import Sequence
from pathlib import Path
from zlib import crc32

import numpy as np

from iotcad.errors import TrainingError
from iotcad.train import pipeline
from iotcad.train.describe import spaced
from iotcad.train.examples import examples
from iotcad.train.pretrained import FORECASTER, Pretrained
from iotcad.train.settings import TrainingSettings
from pretraining.sites import Site
from pretraining.variation import vary

VARIATIONS, ROWS, WINDOWS = 3, 1500, 5000  # of a site; and the rows and the windows that are taken from each
STEPS = 4000

Windows = tuple[np.ndarray, np.ndarray]  # (examples, lags, channels), and their targets, (examples, horizons)


def windows_of(path: Path) -> list[Windows]:
    site, found = Site.load(path), []
    random = np.random.default_rng(crc32(site.name.encode()))
    for varied in (vary(site, random) for _ in range(VARIATIONS)):
        try:
            held, scaling = pipeline.survey(varied.history, varied.sensors, TrainingSettings(varied.period))
        except TrainingError:
            continue
        rows = spaced(np.arange(len(held.times)), ROWS)
        found.append(examples(held, scaling, list(range(len(held.sensors))), rows).draw(WINDOWS, random))
    return found


def fit(found: Sequence[Windows]) -> Pretrained:
    from iotcad.train.network import BATCH, GRAPH_BATCH, network  # loads TensorFlow

    windows, targets = map(np.concatenate, zip(*found, strict=True))
    order, lstm = np.resize(np.random.default_rng(0).permutation(len(windows)), STEPS * BATCH), network(FORECASTER, 0)
    weights = lstm.fit(lstm.initial, windows[order], targets[order])
    return Pretrained(lstm.graph, lstm.export(GRAPH_BATCH, with_head=False), weights)
