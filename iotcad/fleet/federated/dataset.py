"""A site's training examples for the shared network. They never leave the node's process.

An example is one sensor's recent changes beside its peers', in units of its own ordinary change. So it has one shape
whatever a site measures, and however many sensors it has.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iotcad.config import load
from iotcad.detect.records import History, Sensor
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read
from iotcad.service.replay import period_of
from iotcad.service.training import window
from iotcad.service.training.on_request import stored_node
from iotcad.service.training.schedule import Policy
from iotcad.store.db import database
from iotcad.store.timeseries import history
from iotcad.train.examples import examples
from iotcad.train.settings import MIN_ROWS, TrainingSettings

MOST_EXAMPLES = 150_000  # 40 MB; a run draws about a third as many
CLOCK = slice(4, 6)  # the channels that hold the time of day


class SiteDataset(NamedTuple):
    windows: np.ndarray  # (examples, lags, channels)
    targets: np.ndarray  # (examples, horizons)


def of_history(past: History, sensors: Sequence[Sensor], settings: TrainingSettings) -> SiteDataset:
    from iotcad.train.examples import is_held_out
    from iotcad.train.pipeline import survey

    held, scaling = survey(past, sensors, settings)
    random, width = np.random.default_rng(settings.seed), len(held.sensors)
    # The rows that will check the fleet's weights on this node are kept from them.
    rows = random.permutation(np.flatnonzero(~is_held_out(len(held.times))))[: max(MOST_EXAMPLES // width, 1)]
    windows, targets = examples(held, scaling, list(range(width)), rows).draw(len(rows) * width, random)
    windows[::2, :, CLOCK] = 0  # as on a new node, which has yet to see a daily cycle
    return SiteDataset(windows, targets.astype(np.float32))


def of_state(state: Path, config_path: Path | None) -> SiteDataset:
    """From the history that the node's next training would read, so without its incidents."""
    config, sensors, period, end = stored_node(state, config_path)
    policy, ranges = Policy.of(config, period), {sensor.name: sensor.range for sensor in sensors}
    with database.read(state) as db:
        found = window.usable(db, list(ranges), end, policy, MIN_ROWS)
        past = history.for_training(db, list(ranges), found.start, found.end, period, ranges)
    return of_history(past, sensors, policy.settings)


def of_recording(path: Path, config_path: Path | None) -> SiteDataset:
    config = load(config_path)
    with read([path], Options()) as recording:
        period = period_of(recording, config)
        return of_history(recording.history(period), recording.sensors, Policy.of(config, period).settings)
